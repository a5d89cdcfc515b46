// Noticing when a variable becomes NaN or infinite.
#include "simulation.hpp"

namespace saltate {

template <class T> static void look_at(Watched& variable, const T* values, int64_t step) {
    int64_t at = 0;
    while (at < variable.length && abs(values[at]) < infinity) ++at;
    if (at == variable.length) {
        variable.finite_at = step;
        return;
    }
    variable.index = at;
    variable.is_nan = values[at] != values[at];
    variable.found_at = step;
}

void look_for_not_finite(int64_t step) {
    for (Watched& variable : simulation.watched) {
        if (variable.index >= 0) continue;
        if (variable.doubles) look_at(variable, variable.doubles, step);
        if (variable.floats) look_at(variable, variable.floats, step);
    }
}

}  // namespace saltate
