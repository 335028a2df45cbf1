#include "self-test.h"

#include "chip.h"
#include "core.h"
#include "packet.h"
#include "vector.h"

#define RUNNING_MARK 0x7E571236u
#define LENGTH(array) (sizeof(array) / sizeof *(array))

static bool gives_the_stored_rows(bmi_state *decoder)
{
    static int16_t row[BMI_MAX_ROWS(1) * BMI_OUTPUTS];
    size_t checked = 0;
    bmi_reset(decoder);
    for (size_t at = 0; at < VECTOR_REPEATS * LENGTH(vector_frames); at += BMI_CHANNELS) {
        chip_feed_watchdog();
        const bmi_sample *frame = vector_frames + at % LENGTH(vector_frames);
        size_t values = bmi_push(decoder, frame, 1, row) * BMI_OUTPUTS;
        for (size_t i = 0; i < values; i++) {
            if (checked == LENGTH(vector_rows) || row[i] != vector_rows[checked++]) {
                return false;
            }
        }
    }
    return checked == LENGTH(vector_rows);
}

uint32_t self_test(bmi_state *decoder, bool after_crash)
{
    /* Outlives a reset. Without it, a test that crashes would restart for ever and say nothing. */
    static volatile uint32_t running __attribute__((section(".noinit")));

    size_t length;
    const uint8_t *image = core_image(&length);
    if (!packet_is_intact(image, length)) {
        return SELF_TEST_BAD_CHECKSUM;
    }
    if (after_crash && running == RUNNING_MARK) {
        return SELF_TEST_CRASHED;
    }
    running = RUNNING_MARK;
    bool passed = gives_the_stored_rows(decoder);
    running = 0;
    return passed ? SELF_TEST_PASSED : SELF_TEST_BAD_ROWS;
}
