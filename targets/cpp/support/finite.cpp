// Noticing when a variable becomes NaN or infinite.
#include "simulation.hpp"

namespace saltate {

void look_for_not_finite(int64_t step) {
    for (Watched& variable : simulation.watched) {
        if (variable.index >= 0) continue;
        int64_t at = 0;
        while (at < variable.length && __builtin_fabs(variable.values[at]) <= __DBL_MAX__) ++at;
        if (at == variable.length) {
            variable.finite_at = step;
            continue;
        }
        variable.index = at;
        variable.is_nan = variable.values[at] != variable.values[at];
        variable.found_at = step;
    }
}

}  // namespace saltate
