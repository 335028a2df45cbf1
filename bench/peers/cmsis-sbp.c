/* Band power from CMSIS-DSP's Q15 kernels, across the channels of each frame; one step a call. */
#include "arm_math.h"

static q15_t whole_offset[CHANNELS] __ALIGNED(4), x[CHANNELS] __ALIGNED(4);
static q15_t total[CHANNELS] __ALIGNED(4), magnitudes[CHANNELS] __ALIGNED(4);
static q31_t offset[CHANNELS];

void peer_step(const q15_t *frames, float32_t *sums)
{
    for (int frame = 0; frame < FRAMES; frame++, frames += CHANNELS) {
        q15_t common, *centred = frame ? x : total;
        arm_mean_q15(frames, CHANNELS, &common);
        arm_offset_q15(frames, -common, x, CHANNELS);
        arm_sub_q15(x, whole_offset, centred, CHANNELS);
        if (frame == 0) {
            arm_abs_q15(total, magnitudes, CHANNELS);
            continue;
        }
        arm_add_q15(total, x, total, CHANNELS);
        arm_abs_q15(x, x, CHANNELS);
        arm_add_q15(magnitudes, x, magnitudes, CHANNELS);
    }
    for (int channel = 0; channel < CHANNELS; channel++) {
        offset[channel] += (q31_t)(OFFSET_GAIN * 65536) * total[channel];
        whole_offset[channel] = (q15_t)(offset[channel] >> 16);
        sums[channel] += magnitudes[channel];
    }
}
