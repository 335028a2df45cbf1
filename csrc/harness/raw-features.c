/* The front end as a library, for features on the host. Its macros are included ahead of it. */
#include "ebmi-memory.h"

#ifdef EBMI_SBP_OFFSET_GAIN
#include "ebmi-sbp.h"
#else
#include "ebmi-raw.h"
#endif

size_t state_size(void)
{
    return sizeof(ebmi_raw);
}

void reset(ebmi_raw *raw)
{
    ebmi_clear(raw, sizeof *raw);
}

/* Writes the features of each step that the frames finish, and returns how many steps. */
size_t push(ebmi_raw *raw, const int16_t *frames, size_t count, int32_t *features)
{
    size_t steps = 0;
    for (; ebmi_raw_push(raw, &frames, &count); steps++) {
        for (int column = 0; column < EBMI_RAW_FEATURES; column++) {
            *features++ = raw->features[column];
            raw->features[column] = 0;
        }
    }
    return steps;
}
