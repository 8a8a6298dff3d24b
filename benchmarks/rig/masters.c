/* masters PORT CLIENTS RATE SECONDS: each client reads 31 channels RATE times a second.
   Prints the time that all took, and then each reply's delay, in seconds. */
#include <modbus/modbus.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

static int port, clients, rate, seconds;
static double start, *delays;

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec + time.tv_nsec / 1e9;
}

static void *client(void *argument) {
    long number = (long)argument;
    uint16_t words[124];
    modbus_t *server = modbus_new_tcp("127.0.0.1", port);
    modbus_set_response_timeout(server, 10, 0);
    if (modbus_connect(server) < 0) exit(1);
    for (int n = 0; n < rate * seconds; n++) {
        double due = start + (n + (double)number / clients) / rate;
        struct timespec wake = {due, (due - (long)due) * 1e9};
        clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &wake, NULL);
        double sent = now();
        if (modbus_read_registers(server, 0xF8C3 + 124 * (n % 8), 124, words) < 0) exit(1);
        if (words[2] != 0) exit(3); /* the status of a value that is not good */
        delays[number * rate * seconds + n] = now() - sent;
    }
    return NULL;
}

int main(int count, char **arguments) {
    if (count != 5) return 2;
    port = atoi(arguments[1]), clients = atoi(arguments[2]);
    rate = atoi(arguments[3]), seconds = atoi(arguments[4]);
    delays = calloc(clients * rate * seconds, sizeof *delays);
    pthread_t threads[clients];
    start = now() + 0.1;
    for (long n = 0; n < clients; n++) pthread_create(&threads[n], NULL, client, (void *)n);
    for (int n = 0; n < clients; n++) pthread_join(threads[n], NULL);
    printf("%f\n", now() - start);
    for (int n = 0; n < clients * rate * seconds; n++) printf("%f\n", delays[n]);
    return 0;
}
