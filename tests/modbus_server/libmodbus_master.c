/* master tcp PORT | master rtu DEVICE: writes 42.5 to channel 3, and prints channels 1 and 3. */
#include <errno.h>
#include <modbus/modbus.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

int main(int count, char **arguments) {
    if (count != 3) return 2;
    modbus_t *server = strcmp(arguments[1], "tcp") ? modbus_new_rtu(arguments[2], 19200, 'N', 8, 1)
                                                   : modbus_new_tcp("127.0.0.1", atoi(arguments[2]));
    uint16_t pushed[] = {0x422A, 0}, words[125];
    modbus_set_slave(server, 1);
    modbus_set_response_timeout(server, 20, 0);
    if (modbus_connect(server) < 0 || modbus_write_registers(server, 0xF8CB, 2, pushed) < 0 ||
        modbus_read_input_registers(server, 0xF8C3, 125, words) < 0)
        return puts(modbus_strerror(errno)), 1;
    printf("%04X%04X %04X%04X ", words[0], words[1], words[8], words[9]);
    if (modbus_read_registers(server, 0, 1, words) < 0) puts(modbus_strerror(errno));
    modbus_close(server);
    return 0;
}
