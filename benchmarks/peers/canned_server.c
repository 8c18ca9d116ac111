/* canned_server PORT START FILE: answers anything with the file's bytes as an FC3 reply.
 *
 * It does less than any real server can, so its rate shows how fast the load client can go.
 */
#include <arpa/inet.h>
#include <err.h>
#include <netinet/tcp.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/epoll.h>
#include <unistd.h>

enum { BATCH = 64, HEAD = 9, MAX_DATA = 250 };

static void watch(int poller, int descriptor) {
    epoll_ctl(poller, EPOLL_CTL_ADD, descriptor, &(struct epoll_event){EPOLLIN, {.fd = descriptor}});
}

int main(int argc, char **argv) {
    FILE *file = argc == 4 ? fopen(argv[3], "rb") : NULL;
    if (!file) errx(2, "usage: PORT START FILE");
    uint8_t request[12], reply[HEAD + MAX_DATA] = {[7] = 3};
    reply[8] = fread(reply + HEAD, 1, MAX_DATA, file);
    reply[5] = 3 + reply[8];
    struct sockaddr_in address = {AF_INET, htons(atoi(argv[1])), {htonl(INADDR_LOOPBACK)}};
    int listener = socket(AF_INET, SOCK_STREAM, 0), poller = epoll_create1(0);
    setsockopt(listener, SOL_SOCKET, SO_REUSEADDR, &(int){1}, sizeof(int));
    setsockopt(listener, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
    if (bind(listener, (struct sockaddr *)&address, sizeof address) || listen(listener, BATCH))
        err(1, "listen");
    watch(poller, listener);
    for (;;) {
        struct epoll_event events[BATCH];
        int ready = epoll_wait(poller, events, BATCH, -1);
        for (int i = 0; i < ready; i++) {
            int descriptor = events[i].data.fd;
            if (descriptor == listener) {
                watch(poller, accept(listener, NULL, NULL));
            } else if (recv(descriptor, request, sizeof request, 0) == sizeof request) {
                reply[0] = request[0], reply[1] = request[1], reply[6] = request[6];
                send(descriptor, reply, HEAD + reply[8], MSG_NOSIGNAL);
            } else {
                close(descriptor);
            }
        }
    }
}
