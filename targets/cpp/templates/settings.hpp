// What the program does unless its flags say otherwise.
#pragma once

#include "../saltate/runtime.hpp"

namespace model {

constexpr saltate::Settings settings{
    // The length of a step, in seconds. The kernels have it built in, so it must not be changed here.
    @DT@,
    // The seed.
    @SEED@u,
    // The number of steps.
    @STEPS@,
};

}  // namespace model
