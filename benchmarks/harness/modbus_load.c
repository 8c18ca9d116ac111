/* modbus_load PORT UNIT START CONNECTIONS SECONDS < the registers' bytes
 *
 * Each connection reads the registers with FC3, again as soon as it has the reply. Every reply is
 * compared byte by byte. Prints replies a second. It never sleeps, so that its own waking up is
 * not part of any round trip.
 */
#include <arpa/inet.h>
#include <err.h>
#include <netinet/tcp.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <time.h>
#include <unistd.h>

enum { MAX_CONNECTIONS = 64, MAX_DATA = 250, REPLY_HEAD = 9 };

struct connection {
    int socket;
    uint16_t transaction;
    size_t received;
    uint8_t reply[REPLY_HEAD + MAX_DATA + 1];
};

static uint8_t request[12], expected[REPLY_HEAD + MAX_DATA];
static size_t reply_size;

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec + time.tv_nsec / 1e9;
}

static void prepare_frames(int unit, int start) {
    size_t size = fread(expected + REPLY_HEAD, 1, MAX_DATA, stdin);
    memcpy(request, (uint8_t[]){0, 0, 0, 0, 0, 6, unit, 3, start >> 8, start, 0, size / 2}, 12);
    memcpy(expected, (uint8_t[]){0, 0, 0, 0, 0, 3 + size, unit, 3, size}, REPLY_HEAD);
    reply_size = REPLY_HEAD + size;
}

static int connect_to(int port) {
    struct sockaddr_in address = {AF_INET, htons(port), {htonl(INADDR_LOOPBACK)}};
    int descriptor = socket(AF_INET, SOCK_STREAM, 0);
    if (connect(descriptor, (struct sockaddr *)&address, sizeof address)) err(1, "connect");
    setsockopt(descriptor, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
    return descriptor;
}

static void ask(struct connection *c) {
    c->received = 0;
    c->transaction++;
    memcpy(request, &c->transaction, 2);
    if (send(c->socket, request, sizeof request, 0) != sizeof request) err(1, "send");
}

/* Returns whether the reply is whole. */
static int receive(struct connection *c) {
    ssize_t size = recv(c->socket, c->reply + c->received, sizeof c->reply - c->received, 0);
    if (size <= 0) errx(1, "the server has hung up");
    c->received += size;
    if (c->received < 6 || c->received < 6u + c->reply[5]) return 0;
    memcpy(expected, &c->transaction, 2);
    if (c->received != reply_size || memcmp(c->reply, expected, reply_size)) errx(1, "wrong reply");
    return 1;
}

int main(int argc, char **argv) {
    static struct connection connections[MAX_CONNECTIONS];
    struct epoll_event events[MAX_CONNECTIONS];
    if (argc != 6 || atoi(argv[4]) > MAX_CONNECTIONS)
        errx(2, "usage: PORT UNIT START CONNECTIONS SECONDS < registers");
    int count = atoi(argv[4]), poller = epoll_create1(0);
    prepare_frames(atoi(argv[2]), atoi(argv[3]));
    for (struct connection *c = connections; c < connections + count; c++) {
        c->socket = connect_to(atoi(argv[1]));
        epoll_ctl(poller, EPOLL_CTL_ADD, c->socket, &(struct epoll_event){EPOLLIN, {.ptr = c}});
        ask(c);
    }
    long replies = 0;
    double began = now(), end = began + atof(argv[5]);
    while (now() < end) {
        int ready = epoll_wait(poller, events, count, 0);
        for (int i = 0; i < ready; i++) {
            if (receive(events[i].data.ptr)) {
                replies++;
                ask(events[i].data.ptr);
            }
        }
    }
    printf("%f\n", replies / (now() - began));
}
