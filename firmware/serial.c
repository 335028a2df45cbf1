#include "serial.h"

#include "chip.h"
#include "core.h"

#define WIRE_BYTES PACKET_WIRE_BYTES(sizeof(longest_reply))
#define QUEUE_BYTES (2u * WIRE_BYTES)

static union {
    request_message message;
    uint32_t aligned; /* the kernels load whole words quicker */
} request;
static packet_parser parser = {.bytes = (uint8_t *)&request, .room = sizeof request.message};
static volatile size_t request_length;

static uint8_t queue[QUEUE_BYTES];
static size_t queue_start, queue_length;

const request_message *serial_request(size_t *length)
{
    size_t received = request_length;
    if (!received) {
        return NULL;
    }
    if (received < sizeof(message_header) + PACKET_CRC_BYTES ||
        !packet_is_intact(parser.bytes, received)) {
        serial_release();
        return NULL;
    }
    *length = received - PACKET_CRC_BYTES;
    return &request.message;
}

void serial_release(void)
{
    request_length = 0;
}

static void transmit(void)
{
    for (; queue_length && chip_serial_put(queue[queue_start]); queue_length--) {
        queue_start = (queue_start + 1u) % QUEUE_BYTES;
    }
}

void serial_interrupt(void)
{
    uint8_t byte;
    while (chip_serial_get(&byte)) { /* ends, because this is far quicker than the wire */
        if (!request_length) {
            request_length = packet_parse(&parser, byte);
        }
    }
    transmit();
}

void serial_send(const void *message, size_t length)
{
    static uint8_t wire[WIRE_BYTES];
    size_t count = packet_encode(message, length, wire);
    core_mask_interrupts();
    if (queue_length + count <= QUEUE_BYTES) {
        for (size_t i = 0; i < count; i++) {
            queue[(queue_start + queue_length++) % QUEUE_BYTES] = wire[i];
        }
    }
    transmit();
    core_unmask_interrupts();
}
