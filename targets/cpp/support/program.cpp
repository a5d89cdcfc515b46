// The run from its flags to its exit status.
#include <signal.h>
#include <stdio.h>

#include <new>

#include "folder.hpp"
#include "json.hpp"
#include "options.hpp"
#include "simulation.hpp"
#include "system.hpp"

namespace saltate {
namespace {

using os::now;

volatile sig_atomic_t is_interrupted = 0;

SALTATE_EXACT_BEGIN

// Some flags make a compiler ignore the pragmas against contraction, and define no macro that would tell.
__attribute__((noinline)) bool rounds_as_written() {
    volatile double near_one = 1.0 + 0x1p-30, square = 1.0 + 0x1p-29, large = 0x1p60, tiny = 0x1p-1070;
    const double x = near_one, y = large;
    return x * x - square == 0.0 && (x + y) - y == 0.0 && tiny * 2.0 != 0.0;
}

SALTATE_EXACT_END

// Tells Saltate, or else the person at the terminal, how the run is going.
class Reporter {
public:
    explicit Reporter(const Options& options) : options_(options) {}

    void progress(int64_t done) {
        if (is_watched()) {
            report("{" + member("progress", done) + "}");
            // Saltate stops the run by closing its input, which also happens if Saltate is killed.
            if (os::is_input_closed()) is_interrupted = 1;
        } else if (!options_.quiet && os::is_error_output_a_terminal()) {
            const double share = to_float(done) / to_float(simulation.steps);
            fprintf(stderr, "\r%3.0f%%, %.0f s left   ", 100 * share, (now() - start_) * (1 - share) / share);
            has_open_line_ = true;
        }
    }

    void summary(const std::string& members, const std::vector<std::string>& warnings, int64_t steps, double seconds) {
        end_line();
        if (is_watched()) return report("{\"summary\": {" + members + "\"not_finite\": [" + not_finite() + "]}}");
        for (const std::string& warning : warnings) fprintf(stderr, "warning: %s\n", warning.c_str());
        if (options_.quiet) return;
        printf("%s %s steps in %.3g s; the results are in `%s`\n",
               steps < simulation.steps ? "interrupted after" : "ran", std::to_string(steps).c_str(), seconds,
               options_.out.c_str());
    }

    int failure(const Failure& failure) {
        end_line();
        if (is_watched() && !failure.report.empty()) {
            report("{\"failure\": " + failure.report + "}");
        } else {
            fprintf(stderr, "error: %s\n", failure.message.c_str());
        }
        return failure.status;
    }

private:
    bool is_watched() const { return !options_.report.empty(); }

    static std::string not_finite() {
        std::string list;
        for (const Watched& it : simulation.watched) {
            if (!it.has_failed()) continue;
            list += std::string(list.empty() ? "{" : ", {") + member("part", it.part->number) +
                    ", \"name\": " + json::quote(it.name) + ", " + member("index", it.index) +
                    ", \"is_nan\": " + (it.is_nan ? "true, " : "false, ") + member("finite_at", it.finite_at) + ", " +
                    member("found_at", it.found_at) + "}";
        }
        return list;
    }

    void end_line() {
        if (has_open_line_) fputs("\r                              \r", stderr);
    }

    void report(std::string text) {
        // Padding covers what is left of a longer report.
        if (text.size() < report_size_) text.resize(report_size_, ' ');
        report_size_ = text.size();
        os::write_at(options_.report, 0, text.data(), text.size());
    }

    const Options& options_;
    double start_ = now();
    bool has_open_line_ = false;
    size_t report_size_ = 0;
};

// Returns how many steps the main clock took.
int64_t take_steps(const Schedule& schedule, Reporter& reporter) {
    constexpr double report_every = 0.1;
    int64_t done = 0;
    // Looking for NaN and infinity may take one part in this many of the run's time.
    constexpr double check_ratio = 100;
    double reported = now(), next_look = reported;
    // Reading the time can cost more than a step, so it is read after ever longer strides.
    for (int64_t stride = 1; done < simulation.steps && !is_interrupted;) {
        const int64_t end = simulation.steps - done < stride ? simulation.steps : done + stride;
        const double before = now();
        for (; done < end && !is_interrupted; ++done) take_main_step(schedule, done);
        const double after = now();
        stride = after - before < report_every / 8 ? 2 * stride : (stride + 1) / 2;
        if (after >= next_look) {
            look_for_not_finite(done);
            next_look = after + check_ratio * (now() - after - 20e-6);
        }
        if (after - reported >= report_every) {
            reporter.progress(done);
            reported = after;
        }
    }
    return done;
}

Failure fault(const std::string& message, const char* function = nullptr) {
    return {message,
            "{\"fault\": [" + json::quote(message) + ", " + (function ? json::quote(function) : "null") + "]}"};
}

std::string seconds_text(double seconds) {
    char text[32];
    snprintf(text, sizeof text, "%.9e", seconds);
    return text;
}

std::string short_text(double number) {
    char text[32];
    snprintf(text, sizeof text, "%g", number);
    return text;
}

// What the run itself has to warn of.
std::vector<std::string> warnings_of_run(const Folder& folder) {
    std::vector<std::string> warnings;
    for (const auto& [wanted, name] : folder.renamed())
        warnings.push_back("`" + wanted + "` is written as `" + name + "`");
    for (const Watched& it : simulation.watched) {
        if (!it.has_failed()) continue;
        if (it.found_at == 0) {
            warnings.push_back("`" + std::string(it.name) + "` of `" + it.part->name + "` starts as NaN at index " +
                               std::to_string(it.index));
            continue;
        }
        warnings.push_back("`" + std::string(it.name) + "` of `" + it.part->name + "` became " +
                           (it.is_nan ? "NaN" : "infinite") + " at index " + std::to_string(it.index) + ", between " +
                           short_text(to_float(it.finite_at) * simulation.dt) + " s and " +
                           short_text(to_float(it.found_at) * simulation.dt) + " s");
    }
    return warnings;
}

// The compiler's warnings and then these, in JSON.
std::string warning_list(const std::vector<std::string>& warnings) {
    std::string list;
    const auto add = [&](const std::string& warning) { list += (list.empty() ? "" : ", ") + json::quote(warning); };
    for (const char* const* warning = compiler_warnings; *warning; ++warning) add(*warning);
    for (const std::string& warning : warnings) add(warning);
    return "[" + list + "]";
}

void run(const Options& options, const Schedule& schedule, Reporter& reporter) {
    if (!rounds_as_written()) {
        throw fault("this build does not round as written: compile with -ffp-contract=off, and with no unsafe math");
    }
    os::catch_interrupts([](int) { is_interrupted = 1; });
    Folder folder(options.out);
    simulation.folder = &folder;
    simulation.dt = schedule.clocks[0]->dt;
    simulation.steps = options.settings.steps;
    simulation.threads = usable_threads(options.threads);

    const int64_t seed = integer(options.settings.seed);
    const double started = now();
    for (Clock* const* clock = schedule.clocks; *clock; ++clock) (*clock)->tick = {0, seed};
    schedule.set_up({0, seed});
    look_for_not_finite(0);
    const double ready = now();
    const int64_t steps = take_steps(schedule, reporter);
    const double ended = now();
    look_for_not_finite(steps);
    for (const auto& finish : simulation.finishers) finish();

    std::string members;
    const auto add = [&](const char* name, const std::string& value) {
        members += "  " + json::quote(name) + ": " + value + ",\n";
    };
    add("target", "\"cpp\"");
    add("threads", std::to_string(simulation.threads_used));
    add("simd", "null");
    add("seed", std::to_string(options.settings.seed));
    add("steps", std::to_string(steps));
    add("interrupted", steps < simulation.steps ? "true" : "false");
    add("compile_seconds", seconds_text(options.compile_seconds));
    add("setup_seconds", seconds_text(ready - started));
    add("run_seconds", seconds_text(ended - ready));
    const std::vector<std::string> warnings = warnings_of_run(folder);
    add("warnings", warning_list(warnings));
    folder.commit("  \"format\": 1,\n" + members + fixed_summary);
    reporter.summary(members, warnings, steps, ended - ready);
}

}  // namespace

int run_program(int argc, char** argv, Settings settings, Schedule schedule) {
    Options options;
    Reporter reporter(options);
    try {
        options = read_options(os::arguments(argc, argv), settings, schedule.clocks[0]->dt);
        if (options.wants_help) {
            fputs(usage, stdout);
        } else {
            run(options, schedule, reporter);
        }
        return 0;
    } catch (const Failure& failure) {
        return reporter.failure(failure);
    } catch (const FunctionError& error) {
        return reporter.failure(fault(std::string("`") + error.function + "` failed: " + error.reason, error.function));
    } catch (const std::bad_alloc&) {
        simulation.objects.clear();
        return reporter.failure(fault("there is too little memory"));
    }
}

}  // namespace saltate
