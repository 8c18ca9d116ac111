/* libmodbus_server PORT START FILE: serves the file's bytes as holding registers from START. */
#include <arpa/inet.h>
#include <err.h>
#include <modbus/modbus.h>
#include <netinet/tcp.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/epoll.h>
#include <unistd.h>

enum { BATCH = 64 };

static modbus_mapping_t *registers_from(const char *path, int start) {
    uint16_t words[MODBUS_MAX_READ_REGISTERS];
    FILE *file = fopen(path, "rb");
    if (!file) err(1, "%s", path);
    int count = fread(words, 2, MODBUS_MAX_READ_REGISTERS, file);
    fclose(file);
    modbus_mapping_t *mapping = modbus_mapping_new(0, 0, start + count, 0);
    for (int i = 0; i < count; i++) mapping->tab_registers[start + i] = ntohs(words[i]);
    return mapping;
}

static void watch(int poller, int descriptor) {
    epoll_ctl(poller, EPOLL_CTL_ADD, descriptor, &(struct epoll_event){EPOLLIN, {.fd = descriptor}});
}

int main(int argc, char **argv) {
    if (argc != 4) errx(2, "usage: PORT START FILE");
    signal(SIGPIPE, SIG_IGN);
    modbus_mapping_t *mapping = registers_from(argv[3], atoi(argv[2]));
    modbus_t *modbus = modbus_new_tcp("127.0.0.1", atoi(argv[1]));
    int listener = modbus_tcp_listen(modbus, BATCH), poller = epoll_create1(0);
    if (listener < 0) err(1, "listen");
    setsockopt(listener, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
    watch(poller, listener);
    for (;;) {
        struct epoll_event events[BATCH];
        int ready = epoll_wait(poller, events, BATCH, -1);
        for (int i = 0; i < ready; i++) {
            int descriptor = events[i].data.fd;
            if (descriptor == listener) {
                watch(poller, accept(listener, NULL, NULL));
                continue;
            }
            uint8_t request[MODBUS_TCP_MAX_ADU_LENGTH];
            modbus_set_socket(modbus, descriptor);
            int size = modbus_receive(modbus, request);
            if (size > 0) modbus_reply(modbus, request, size, mapping);
            if (size < 0) close(descriptor);
        }
    }
}
