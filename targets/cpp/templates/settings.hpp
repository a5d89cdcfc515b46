// What the program does unless its flags say otherwise.
#pragma once

#include "../saltate/runtime.hpp"

namespace model {

constexpr saltate::Settings settings{
    // The seed.
    @SEED@u,
    // The number of steps of the main clock.
    @STEPS@,
};

}  // namespace model
