/* The reference plant on libmodbus, as units 1 and 2: `modbus tcp PORT` or `modbus rtu PATH`.
 *
 * Input i is a float32 in holding register 2i. Its readback is in input register 2i, and its output
 * in 100 + 2i. Input register 140 holds NaN. From 200 on, the input registers mirror the holding
 * registers, as the discrete inputs mirror the coils.
 */
#include <math.h>
#include <modbus/modbus.h>
#include <poll.h>
#include <pty.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <time.h>
#include <unistd.h>

enum { LOCKED = 10, SLOW, INPUTS, OUTPUTS = 100, BAD = 140, MIRROR = 200, SIZE = 500, UNITS = 2 };
static const float CLAMP = 80;
static const double TRAVEL = 0.15;
static modbus_mapping_t *units[UNITS + 1];
static double arrival;

static double now(void) {
    struct timespec t;
    clock_gettime(CLOCK_MONOTONIC, &t);
    return t.tv_sec + 1e-9 * t.tv_nsec;
}

static float get(const uint16_t *words) {
    uint32_t bits = (uint32_t)words[0] << 16 | words[1];
    float value;
    memcpy(&value, &bits, 4);
    return value;
}

static void set(uint16_t *words, float value) {
    uint32_t bits;
    memcpy(&bits, &value, 4);
    words[0] = bits >> 16, words[1] = bits;
}

static void update(modbus_mapping_t *map) {
    uint16_t *in = map->tab_input_registers;
    for (int i = 0; i < INPUTS; i++) {
        if (i != SLOW || now() >= arrival)
            set(in + 2 * i, fminf(get(map->tab_registers + 2 * i), CLAMP));
        set(in + OUTPUTS + 2 * i, 2 * get(in + 2 * i) + 1);
    }
    set(in + BAD, NAN);
    memcpy(in + MIRROR, map->tab_registers + MIRROR, 2 * (SIZE - MIRROR));
    memcpy(map->tab_input_bits, map->tab_bits, SIZE);
}

static void answer(modbus_t *bus, const uint8_t *request, int length) {
    const uint8_t *pdu = request + modbus_get_header_length(bus);
    int unit = pdu[-1], first = pdu[1] << 8 | pdu[2], end = first + (pdu[3] << 8 | pdu[4]);
    int writes = pdu[0] == MODBUS_FC_WRITE_MULTIPLE_REGISTERS;
    if (unit < 1 || unit > UNITS) {
        modbus_reply_exception(bus, request, MODBUS_EXCEPTION_GATEWAY_TARGET);
    } else if (writes && first <= 2 * LOCKED && 2 * LOCKED < end) {
        modbus_reply_exception(bus, request, MODBUS_EXCEPTION_ILLEGAL_DATA_VALUE);
    } else {
        update(units[unit]);
        for (int at = first; writes && at < end && at < 2 * INPUTS; at += 2) {
            const uint8_t *data = pdu + 6 + 2 * (at - first);
            float value = get((uint16_t[]){data[0] << 8 | data[1], data[2] << 8 | data[3]});
            if (at == 2 * SLOW && value != get(units[unit]->tab_registers + at))
                arrival = now() + TRAVEL;
            if (at == 0) printf("wrote %g\n", value);
        }
        fflush(stdout);
        modbus_reply(bus, request, length, units[unit]);
    }
}

static void serve_tcp(int port) {
    modbus_t *bus = modbus_new_tcp("127.0.0.1", port);
    int listener = modbus_tcp_listen(bus, 16), length;
    uint8_t request[MODBUS_MAX_ADU_LENGTH];
    if (listener < 0) return;
    puts("ready"), fflush(stdout);
    while (modbus_tcp_accept(bus, &listener) >= 0) {
        while ((length = modbus_receive(bus, request)) > 0) answer(bus, request, length);
        modbus_close(bus);
    }
}

/* libmodbus hears one unit only. The bytes pass through a socket, where the unit can be peeked at. */
static void serve_rtu(const char *path) {
    modbus_t *bus = modbus_new_rtu(path, 115200, 'N', 8, 1);
    int line, far, queue[2], length;
    uint8_t request[MODBUS_MAX_ADU_LENGTH], unit;
    struct termios raw = {0};
    cfmakeraw(&raw);
    unlink(path);
    if (openpty(&line, &far, NULL, &raw, NULL) || symlink(ttyname(far), path)) return;
    if (socketpair(AF_UNIX, SOCK_STREAM, 0, queue)) return;
    puts("ready"), fflush(stdout);
    for (;;) {
        struct pollfd waiting[] = {{line, POLLIN}, {queue[0], POLLIN}};
        poll(waiting, 2, -1);
        if (waiting[0].revents) {
            length = read(line, request, sizeof request);
            if (length <= 0 || write(queue[1], request, length) < 0) return;
        } else if (recv(queue[0], &unit, 1, MSG_PEEK) == 1) {
            modbus_set_slave(bus, unit);
            modbus_set_socket(bus, queue[0]);
            length = modbus_receive(bus, request);
            modbus_set_socket(bus, line);
            if (length > 0 && unit <= UNITS) answer(bus, request, length);
        }
    }
}

int main(int count, char **words) {
    if (count != 3) return 2;
    for (int unit = 1; unit <= UNITS; unit++) units[unit] = modbus_mapping_new(SIZE, SIZE, SIZE, SIZE);
    if (strcmp(words[1], "tcp") == 0) serve_tcp(atoi(words[2]));
    else serve_rtu(words[2]);
    perror(words[2]);
    return 1;
}
