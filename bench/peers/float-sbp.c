/* Band power in C with float state, one step a call. Samples stay integers as long as they can. */
#include <math.h>
#include <stdint.h>

static float offset[CHANNELS];

void peer_step(const int16_t *restrict frames, float *restrict sums)
{
    int32_t common[FRAMES];
    for (int frame = 0; frame < FRAMES; frame++) {
        int32_t total = 0;
        for (int channel = 0; channel < CHANNELS; channel++) {
            total += frames[frame * CHANNELS + channel];
        }
        common[frame] = total / CHANNELS;
    }
    for (int channel = 0; channel < CHANNELS; channel++) {
        float total = 0, magnitudes = sums[channel];
#pragma GCC unroll 8
        for (int frame = 0; frame < FRAMES; frame++) {
            const float x = (float)(frames[frame * CHANNELS + channel] - common[frame]) - offset[channel];
            total += x;
            magnitudes += fabsf(x);
        }
        offset[channel] += OFFSET_GAIN * total;
        sums[channel] = magnitudes;
    }
}
