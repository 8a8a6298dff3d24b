/* Modbus TCP devices that cost next to nothing: slave DEVICES LOG
 *
 * Each device has a loopback port of its own, and the ports are printed on one line. Every pair
 * of registers is a float32 temperature with fresh noise. A read from register 0 starts a scan,
 * and is written to LOG with the time at which the kernel received it.
 */
#include <arpa/inet.h>
#include <netinet/tcp.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/socket.h>
#include <time.h>
#include <unistd.h>

enum { REQUEST_SIZE = 12, HEAD_SIZE = 9, MAX_REGISTERS = 124, EVENTS = 256 };

struct endpoint {
    int fd, device, listens;
};

static int poller;
static FILE *scans;

static void need(int ok, const char *what) {
    if (!ok) {
        perror(what);
        exit(1);
    }
}

static void watch(int fd, int device, int listens) {
    struct endpoint *endpoint = malloc(sizeof *endpoint);
    need(endpoint != NULL, "malloc");
    *endpoint = (struct endpoint){fd, device, listens};
    struct epoll_event event = {EPOLLIN, {.ptr = endpoint}};
    need(epoll_ctl(poller, EPOLL_CTL_ADD, fd, &event) == 0, "epoll_ctl");
}

static int listen_for(int device) {
    struct sockaddr_in address = {.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
    socklen_t size = sizeof address;
    int on = 1, fd = socket(AF_INET, SOCK_STREAM, 0);
    need(fd >= 0 && bind(fd, (void *)&address, size) == 0 && listen(fd, 16) == 0, "listen");
    setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
    setsockopt(fd, SOL_SOCKET, SO_TIMESTAMPNS, &on, sizeof on);
    getsockname(fd, (void *)&address, &size);
    watch(fd, device, 1);
    return ntohs(address.sin_port);
}

static uint32_t temperature(int point) {
    static uint32_t noise = 1;
    noise = noise * 1664525 + 1013904223;
    float value = 200 + point + (float)(noise >> 8) / (1 << 24);
    uint32_t bits;
    memcpy(&bits, &value, sizeof bits);
    return htonl(bits);
}

static void log_scan(int device, struct msghdr *message) {
    struct timespec time;
    struct cmsghdr *stamp = CMSG_FIRSTHDR(message);
    if (stamp)
        memcpy(&time, CMSG_DATA(stamp), sizeof time);
    else
        clock_gettime(CLOCK_REALTIME, &time);
    double record[] = {device, time.tv_sec + time.tv_nsec / 1e9};
    fwrite(record, sizeof record, 1, scans);
}

/* Returns 0 if the connection has ended, or asks for anything but whole floats. */
static int answer(struct endpoint *client) {
    uint8_t frame[HEAD_SIZE + 2 * MAX_REGISTERS];
    _Alignas(struct cmsghdr) char control[CMSG_SPACE(sizeof(struct timespec))];
    struct iovec request = {frame, REQUEST_SIZE};
    struct msghdr message = {.msg_iov = &request, .msg_iovlen = 1,
                             .msg_control = control, .msg_controllen = sizeof control};
    if (recvmsg(client->fd, &message, MSG_WAITALL) != REQUEST_SIZE)
        return 0;
    int first = frame[8] << 8 | frame[9], count = frame[10] << 8 | frame[11];
    if (frame[7] != 3 || count > MAX_REGISTERS || (first | count) & 1)
        return 0;
    if (first == 0)
        log_scan(client->device, &message);
    frame[5] = 3 + 2 * count;
    frame[8] = 2 * count;
    for (int point = 0; point < count / 2; point++) {
        uint32_t bits = temperature(first / 2 + point);
        memcpy(frame + HEAD_SIZE + 4 * point, &bits, sizeof bits);
    }
    return send(client->fd, frame, HEAD_SIZE + 2 * count, MSG_NOSIGNAL) > 0;
}

int main(int argc, char **argv) {
    need(argc == 3 && (scans = fopen(argv[2], "wb")), "slave DEVICES LOG");
    poller = epoll_create1(0);
    for (int device = 0; device < atoi(argv[1]); device++)
        printf("%d ", listen_for(device));
    puts("");
    fflush(stdout);

    struct epoll_event events[EVENTS];
    for (time_t flushed = 0;;) {
        int count = epoll_wait(poller, events, EVENTS, 200);
        for (int index = 0; index < count; index++) {
            struct endpoint *endpoint = events[index].data.ptr;
            if (endpoint->listens) {
                watch(accept(endpoint->fd, NULL, NULL), endpoint->device, 0);
            } else if (!answer(endpoint)) {
                close(endpoint->fd);
                free(endpoint);
            }
        }
        if (flushed != time(NULL)) {
            flushed = time(NULL);
            fflush(scans);
        }
    }
}
