#include "options.hpp"

#include <errno.h>
#include <stdlib.h>

#include "failure.hpp"

namespace saltate {

const char usage[] = R"(Runs the model, and writes its results as NumPy files in SI units.

Options:
  --out DIR           where the results go (default: results)
  --duration SECONDS  the time to simulate (default: the model's)
  --steps N           the same, as a number of steps
  --seed N            the seed of the random numbers (default: the model's)
  --threads N         the most threads to use (default: all cores, where they pay)
  --quiet             print nothing but errors
  --help              print this
)";

namespace {

[[noreturn]] void misuse(const std::string& message) { throw Failure{message + "; try --help", "", 2}; }

uint64_t whole_number(const std::string& flag, const std::string& text, uint64_t least, uint64_t most) {
    errno = 0;
    const uint64_t number = strtoull(text.c_str(), nullptr, 10);
    if (text.find_first_not_of("0123456789") != std::string::npos || errno != 0 || number < least || number > most) {
        misuse(flag + " needs a whole number from " + std::to_string(least) + " to " + std::to_string(most) +
               ", not `" + text + "`");
    }
    return number;
}

double seconds_in(const std::string& flag, const std::string& text) {
    char* end = nullptr;
    const double seconds = strtod(text.c_str(), &end);
    if (*end != '\0' || !(seconds >= 0 && seconds < infinity)) {
        misuse(flag + " needs a number of seconds, such as 0.5, not `" + text + "`");
    }
    return seconds;
}

// The quotient is rounded up, unless it is within 1e-4 of a whole number.
int64_t steps_in(double seconds, double dt) {
    const double steps = seconds / dt, nearest = __builtin_round(steps);
    if (!(steps < 0x1p62)) misuse("--duration has too many steps");
    return to_integer(abs(steps - nearest) <= 1e-4 ? nearest : ceil(steps));
}

}  // namespace

Options read_options(const std::vector<std::string>& words, Settings settings, double dt) {
    Options options;
    options.settings = settings;
    for (size_t at = 0; at < words.size(); ++at) {
        const std::string word = words[at], flag = word.substr(0, word.find('='));
        const auto value = [&] {
            const std::string text = flag != word ? word.substr(flag.size() + 1) : ++at < words.size() ? words[at] : "";
            if (text.empty()) misuse(flag + " needs a value");
            return text;
        };
        if (flag == "--out") {
            options.out = value();
        } else if (flag == "--duration") {
            options.settings.steps = steps_in(seconds_in(flag, value()), dt);
        } else if (flag == "--steps") {
            options.settings.steps = integer(whole_number(flag, value(), 0, INT64_MAX));
        } else if (flag == "--seed") {
            options.settings.seed = whole_number(flag, value(), 0, UINT64_MAX);
        } else if (flag == "--threads") {
            options.threads = static_cast<int>(whole_number(flag, value(), 1, INT32_MAX));
        } else if (flag == "--report") {
            options.report = value();
        } else if (flag == "--compile-seconds") {
            options.compile_seconds = seconds_in(flag, value());
        } else if (word == "--quiet") {
            options.quiet = true;
        } else if (word == "--help" || word == "-h") {
            options.wants_help = true;
        } else {
            misuse("there is no option `" + word + "`");
        }
    }
    if (options.settings.steps == no_steps && !options.wants_help)
        misuse("the model has no duration, so --duration is needed");
    return options;
}

}  // namespace saltate
