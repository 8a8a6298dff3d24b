/* A slave on libmodbus, as unit 7: `slave tcp PORT` or `slave rtu DEVICE`. */
#include <modbus/modbus.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

int main(int argc, char **argv) {
    int tcp = argc == 3 && strcmp(argv[1], "tcp") == 0;
    modbus_t *bus = tcp ? modbus_new_tcp("127.0.0.1", atoi(argv[2]))
                        : modbus_new_rtu(argv[2], 115200, 'N', 8, 1);
    modbus_mapping_t *map = modbus_mapping_new(16, 16, 64, 64);
    uint8_t request[MODBUS_MAX_ADU_LENGTH];

    map->tab_bits[3] = 1;
    map->tab_input_bits[4] = 1;
    map->tab_input_registers[10] = 0x6666; /* 21.3 as a float, low word first */
    map->tab_input_registers[11] = 0x41AA;
    map->tab_registers[20] = 187;
    map->tab_registers[21] = 0x8000;
    MODBUS_SET_INT32_TO_INT16(map->tab_registers, 22, -100000);
    map->tab_registers[24] = 'O' << 8 | 'K';

    modbus_set_slave(bus, 7);
    int listener = tcp ? modbus_tcp_listen(bus, 1) : modbus_connect(bus);
    if (listener < 0) return 1;
    puts("ready");
    fflush(stdout);
    for (;;) {
        int size;
        if (tcp) modbus_tcp_accept(bus, &listener);
        while ((size = modbus_receive(bus, request)) >= 0) {
            map->tab_registers[0]++; /* so that no two scans are alike */
            modbus_reply(bus, request, size, map);
        }
        if (tcp) modbus_close(bus);
    }
}
