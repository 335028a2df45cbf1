/* The messages of docs/protocol.md. They travel as they lie in memory, so little-endian. */
#ifndef PROTOCOL_H
#define PROTOCOL_H

#include "bmi.h"
#include "config.h"
#include "packet.h"
#include "status.h"

#define PROTOCOL_VERSION 1u

enum { KIND_HELLO = 1, KIND_RESET, KIND_FRAMES, KIND_RESTART };
enum { KIND_STATUS = 0x81, KIND_WAS_RESET, KIND_ROWS, KIND_REFUSED, KIND_STARTED };
enum { REFUSED_MALFORMED = 1, REFUSED_OUT_OF_ORDER, REFUSED_NOT_RESET, REFUSED_NOT_REPLAYING };

typedef struct {
    uint8_t kind;
    uint8_t reason; /* of a refusal */
    uint16_t sequence;
} message_header;

typedef struct {
    message_header header;
    bmi_sample frames[MAX_FRAMES * BMI_CHANNELS];
    uint8_t room_for_crc[PACKET_CRC_BYTES];
} request_message;

typedef struct {
    message_header header;
    uint32_t version;
    uint8_t model_hash[16];
    board_status status;
    uint32_t source_is_link;
    uint32_t max_frames;
    uint32_t last_sequence;
    uint32_t stack_bound;
    uint32_t stack_used;
} status_message;

typedef struct {
    message_header header;
    uint32_t cycles;
    int16_t rows[BMI_MAX_ROWS(MAX_FRAMES) * BMI_OUTPUTS];
} rows_message;

typedef union {
    status_message status;
    rows_message rows;
} longest_reply;

#endif
