// Which clocks tick together. With clocks of 2 ms and 3 ms, the steps are at 0 (both), 2, 3, 4 and 6 ms (both).
#include "simulation.hpp"

namespace saltate {
SALTATE_EXACT_BEGIN

double time_of(const Clock& clock) {
    if (clock.dt > 0) return static_cast<double>(clock.tick.step) * clock.dt;
    return clock.tick.step < clock.count ? clock.times[clock.tick.step] : infinity;
}

// Times that are closer than this count as one.
static double time_tolerance(Clock* const* clocks) {
    double shortest = infinity;
    for (; *clocks; ++clocks) {
        if ((*clocks)->dt > 0) shortest = min(shortest, (*clocks)->dt);
    }
    return 1e-4 * shortest;
}

static bool ticks_before(const Clock& clock, double end, double tolerance) {
    if (clock.dt > 0) return static_cast<double>(clock.tick.step) < ceil(end / clock.dt - tolerance / clock.dt);
    return time_of(clock) < end - tolerance;
}

static void step_several_clocks(const Schedule& schedule, int64_t main_step) {
    static const double tolerance = time_tolerance(schedule.clocks);
    const Clock& main = *schedule.clocks[0];
    const double end = static_cast<double>(main_step + 1) * main.dt;
    while (true) {
        const Clock* earliest = &main;
        for (Clock* const* clock = schedule.clocks; *clock; ++clock) {
            if (time_of(**clock) < time_of(*earliest)) earliest = *clock;
        }
        if (earliest == &main ? main.tick.step > main_step : !ticks_before(*earliest, end, tolerance)) return;
        const double latest = time_of(*earliest) + tolerance;
        for (Clock* const* clock = schedule.clocks; *clock; ++clock) (*clock)->is_due = time_of(**clock) <= latest;
        schedule.step();
        for (Clock* const* clock = schedule.clocks; *clock; ++clock) (*clock)->tick.step += (*clock)->is_due;
    }
}

void take_main_step(const Schedule& schedule, int64_t main_step) {
    if (schedule.clocks[1]) return step_several_clocks(schedule, main_step);
    Clock& main = *schedule.clocks[0];
    main.is_due = true;
    schedule.step();
    ++main.tick.step;
}

SALTATE_EXACT_END
}  // namespace saltate
