cmake_minimum_required(VERSION 3.13)
project(simulation LANGUAGES @LANGUAGES@)

option(NATIVE "Use all of this processor, so that the program may not run on others" ON)
option(OPENMP "Use threads, if the compiler has OpenMP" ON)

add_executable(simulation@SOURCES@
)
set_target_properties(simulation PROPERTIES CXX_STANDARD 17 CXX_STANDARD_REQUIRED ON CXX_EXTENSIONS OFF)
target_compile_options(simulation PRIVATE -Wall -Wextra $<$<NOT:$<CONFIG:Debug>>:-O3>)
# The first flag keeps every rounding as it is written. The next two change no value, and let loops vectorise.
# The last turns off a pass in which some versions of GCC contract all the same.
target_compile_options(simulation PRIVATE -ffp-contract=off -fno-math-errno -fno-trapping-math -fno-tree-slp-vectorize)
# The assembler looks for data/ here.
set_property(SOURCE model/data.cpp PROPERTY INCLUDE_DIRECTORIES "${PROJECT_SOURCE_DIR}")

if(MINGW)
    # The program then runs without MinGW's libraries.
    target_link_options(simulation PRIVATE -static)
    # GCC for Windows spills vectors to a stack that it has not aligned.
    if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
        target_compile_options(simulation PRIVATE -Wa,-muse-unaligned-vector-move)
    endif()
endif()

if(NATIVE)
    include(CheckCXXCompilerFlag)
    foreach(flag -march=native -mprefer-vector-width=512)
        string(MAKE_C_IDENTIFIER "HAS${flag}" accepted)
        check_cxx_compiler_flag(${flag} ${accepted})
        if(${accepted})
            target_compile_options(simulation PRIVATE ${flag})
        endif()
    endforeach()
endif()

if(OPENMP)
    find_package(OpenMP QUIET COMPONENTS CXX)
    if(OpenMP_CXX_FOUND)
        target_link_libraries(simulation PRIVATE OpenMP::OpenMP_CXX)
    endif()
endif()

@MORE@
