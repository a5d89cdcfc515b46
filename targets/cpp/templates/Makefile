# Builds ./simulation. Set CXX for another compiler, ARCH= for a program that runs on other processors than this one,
# and OPENMP= for one without threads.

HASH := \#
accepted = $(shell $(CXX) $(1) -Werror -x c++ -fsyntax-only /dev/null >/dev/null 2>&1 && echo $(1))

CXXFLAGS ?= -O3 -Wall -Wextra
ifeq ($(origin ARCH),undefined)
ARCH := $(call accepted,-march=native) $(call accepted,-mprefer-vector-width=512)
endif
ifeq ($(origin OPENMP),undefined)
OPENMP := $(shell printf '$(HASH)include <omp.h>\nint main() { return omp_get_num_procs(); }\n' \
    | $(CXX) -fopenmp -x c++ - -o openmp-probe.exe >/dev/null 2>&1 && echo -fopenmp; rm -f openmp-probe.exe)
endif

TARGET := $(shell $(CXX) -dumpmachine)
ifneq ($(findstring mingw,$(TARGET))$(findstring windows,$(TARGET)),)
EXE = .exe
# The program then runs without MinGW's libraries.
STATIC = -static
# GCC for Windows spills vectors to a stack that it has not aligned.
ifeq ($(findstring clang,$(shell $(CXX) --version)),)
UNALIGNED = -Wa,-muse-unaligned-vector-move
endif
endif

# The first flag keeps every rounding as it is written. The next two change no value, and let loops vectorise.
# The last turns off a pass in which some versions of GCC contract all the same.
MATH = -ffp-contract=off -fno-math-errno -fno-trapping-math -fno-tree-slp-vectorize

SOURCES =@SOURCES@
DATA =@DATA@
INCLUDES =@INCLUDES@
LIBRARIES =@LIBRARIES@

OBJECTS = $(SOURCES:%=build/%.o)
COMPILE = $(CPPFLAGS) $(CXXFLAGS) $(ARCH) $(MATH) $(UNALIGNED) -MMD -MP -c $< -o $@

simulation$(EXE): $(OBJECTS)
	$(CXX) $(CXXFLAGS) $(OPENMP) $(STATIC) $(LDFLAGS) $(OBJECTS) -o $@ $(LIBRARIES) $(LDLIBS)

build/%.cpp.o: %.cpp Makefile
	@mkdir -p $(@D)
	$(CXX) -std=c++17 $(EXTRA) $(COMPILE)

build/%.c.o: %.c Makefile
	@mkdir -p $(@D)
	$(CXX) -x c $(EXTRA) $(COMPILE)

build/saltate/threads.cpp.o: EXTRA = $(OPENMP)
build/functions/%.o: EXTRA = $(INCLUDES)
build/functions/sources/%.o: EXTRA = $(INCLUDES) -include functions/defines.h
build/model/data.cpp.o: $(DATA)

clean:
	rm -f simulation$(EXE) $(OBJECTS) $(OBJECTS:.o=.d)

.PHONY: clean
-include $(OBJECTS:.o=.d)
