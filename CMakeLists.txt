cmake_minimum_required(VERSION 3.21)
project(hsd LANGUAGES CXX)

set(HSD_SOURCES
  cpp/src/elementwise.cpp
  cpp/src/unseen/grid.cpp
  cpp/src/unseen/independent.cpp
  cpp/src/unseen/paths.cpp
  cpp/src/unseen/serial.cpp
  cpp/src/sequence/effect.cpp
  cpp/src/sequence/filter.cpp
  cpp/src/sequence/mass_points.cpp
  cpp/src/sequence/mesh.cpp
  cpp/src/sequence/mesh_filter.cpp
  cpp/src/sequence/mesh_layout.cpp
  cpp/src/sequence/one_integral.cpp
  cpp/src/sequence/panel_filter.cpp
  cpp/src/sequence/panel_layout.cpp
  cpp/src/sequence/point_conditioner.cpp
  cpp/src/sequence/series.cpp
  cpp/src/sequence/tails.cpp
  cpp/src/sequence/windows.cpp
  cpp/src/branches/check.cpp
  cpp/src/branches/paths.cpp
  cpp/src/branches/periods.cpp
  cpp/src/censored.cpp
  cpp/src/effects/chunks.cpp
  cpp/src/effects/person_hessian.cpp
  cpp/src/effects/pooled.cpp
  cpp/src/effects/products.cpp
  cpp/src/fixed/conditional.cpp
  cpp/src/fixed/intercepts.cpp
  cpp/src/joint/integral.cpp
  cpp/src/joint/pooled.cpp
  cpp/src/logit/integral.cpp
  cpp/src/logit/paths.cpp
  cpp/src/logit/prior_nodes.cpp
  cpp/src/logit/mass_points.cpp
  cpp/src/logit/pooled.cpp
  cpp/src/logit/prior_moments.cpp
  cpp/src/moving/fourier.cpp
  cpp/src/moving/moving.cpp
  cpp/src/moving/tetrachoric.cpp
  cpp/src/orthant/adaptive.cpp
  cpp/src/orthant/deterministic.cpp
  cpp/src/orthant/genz.cpp
  cpp/src/orthant/nested.cpp
  cpp/src/orthant/orthant.cpp
  cpp/src/orthant/separation.cpp
  cpp/src/orthant/lattice_sums.cpp
  cpp/src/joint/bivariate.cpp
  cpp/src/joint/owen.cpp
  cpp/src/joint/plackett.cpp
  cpp/src/joint/rectangle.cpp
  cpp/src/linear.cpp
  cpp/src/probit.cpp
  cpp/src/parallel.cpp
)
set(HSD_BINDING_SOURCES
  cpp/bindings/gil.cpp
  cpp/bindings/elementwise.cpp
  cpp/bindings/rows.cpp
  cpp/bindings/sequence.cpp
  cpp/bindings/bivariate.cpp
  cpp/bindings/branches.cpp
  cpp/bindings/censored.cpp
  cpp/bindings/orthant.cpp
  cpp/bindings/probit.cpp
  cpp/bindings/fixed_effects.cpp
  cpp/bindings/joint.cpp
  cpp/bindings/linear.cpp
  cpp/bindings/logit_moments.cpp
  cpp/bindings/logit_paths.cpp
  cpp/bindings/logit.cpp
)
set(HSD_TEST_SOURCES
  cpp/tests/unseen.cpp
  cpp/tests/linear.cpp
  cpp/tests/intervals.cpp
  cpp/tests/main.cpp
  cpp/tests/sequence.cpp
  cpp/tests/bivariate.cpp
  cpp/tests/branches.cpp
  cpp/tests/censored.cpp
  cpp/tests/effects.cpp
  cpp/tests/fixed_effects.cpp
  cpp/tests/joint.cpp
  cpp/tests/logit.cpp
  cpp/tests/logit_chances.cpp
  cpp/tests/moving.cpp
  cpp/tests/normal.cpp
  cpp/tests/orthant.cpp
  cpp/tests/parallel.cpp
)
set(HSD_BENCH_SOURCES
  cpp/bench/main.cpp
  cpp/bench/sequence.cpp
  cpp/bench/bivariate.cpp
  cpp/bench/censored.cpp
  cpp/bench/joint.cpp
  cpp/bench/logit.cpp
  cpp/bench/normal.cpp
  cpp/bench/orthant.cpp
)

# SKBUILD is 2 in a package build, which option() would read as OFF.
if(SKBUILD)
  set(packaged ON)
  set(standalone OFF)
else()
  set(packaged OFF)
  set(standalone ON)
endif()
option(HSD_PYTHON "Build the Python modules" ${packaged})
option(HSD_TESTS "Build the C++ tests" ${standalone})
option(HSD_BENCH "Build the C++ benchmarks" ${standalone})
option(HSD_WERROR "Treat warnings as errors" OFF)
set(HSD_SANITIZE "" CACHE STRING "Sanitizers, such as address,undefined or thread")
set(HSD_ISAS "all" CACHE STRING "Instruction sets to build: all, best (that this machine runs), or a list")

if(NOT CMAKE_CXX_COMPILER_ID MATCHES "GNU|Clang")
  message(FATAL_ERROR "hsd needs GCC or Clang, for their vector extensions.")
elseif(WIN32 AND (MSVC OR CMAKE_CXX_COMPILER_ID STREQUAL "GNU"))
  # clang-cl reads the flags below differently, and GCC does not align AVX vectors on the stack there.
  message(FATAL_ERROR "On Windows hsd needs Clang. Use `pip install .`, or --toolchain cpp/cmake/zig.cmake.")
endif()
if(NOT CMAKE_BUILD_TYPE AND NOT CMAKE_CONFIGURATION_TYPES)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "" FORCE)
endif()
set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
# Hidden symbols keep the loader from merging inline functions that were compiled for different instruction sets.
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_VISIBILITY_INLINES_HIDDEN ON)

include_directories(cpp/include)
add_compile_options(-Wall -Wextra -Wno-psabi -fno-math-errno -ffp-contract=fast $<$<BOOL:${HSD_WERROR}>:-Werror>)
if(HSD_SANITIZE)
  add_compile_options(-fsanitize=${HSD_SANITIZE} -fno-sanitize-recover=all -O1 -g1 -UNDEBUG)
  add_link_options(-fsanitize=${HSD_SANITIZE})
endif()

include(cpp/cmake/ask_python.cmake)
find_package(Threads REQUIRED)
if(HSD_PYTHON)
  find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module)
  ask_python(pybind11_hint "import pybind11; print(pybind11.get_cmake_dir())")
  find_package(pybind11 CONFIG REQUIRED HINTS "${pybind11_hint}")
endif()
include(cpp/cmake/eigen.cmake)
include(cpp/cmake/isas.cmake)

foreach(isa IN LISTS isas)
  add_library(hsd_${isa} OBJECT ${HSD_SOURCES})
  target_include_directories(hsd_${isa} PUBLIC cpp/include)
  target_include_directories(hsd_${isa} SYSTEM PRIVATE "${HSD_EIGEN_DIR}")
  # Eigen sees only small matrices, where its own vector code gains nothing and trips the warnings of GCC 12.
  target_compile_definitions(hsd_${isa} PRIVATE EIGEN_MPL2_ONLY EIGEN_DONT_VECTORIZE)
  target_compile_options(hsd_${isa} PUBLIC ${flags_${isa}})
  # A daemon thread can still be in the kernel while the process runs its static destructors.
  target_compile_options(hsd_${isa} PRIVATE $<$<CXX_COMPILER_ID:Clang,AppleClang>:-Wexit-time-destructors>)
  target_link_libraries(hsd_${isa} PUBLIC Threads::Threads)
endforeach()

if(HSD_PYTHON)
  # The bindings hold no vector code and no hot loop, so one lightly optimised build serves every instruction set.
  add_library(bindings OBJECT ${HSD_BINDING_SOURCES})
  target_link_libraries(bindings PUBLIC pybind11::headers Python::Module)
  target_compile_definitions(bindings PUBLIC HSD_BINDINGS)
  target_compile_options(bindings PUBLIC -O1)

  Python_add_library(_cpu MODULE WITH_SOABI cpp/bindings/cpu.cpp)
  install(TARGETS _cpu DESTINATION hsd/_kernel)
  foreach(isa IN LISTS isas)
    Python_add_library(_${isa} MODULE WITH_SOABI cpp/bindings/module.cpp)
    target_compile_definitions(_${isa} PRIVATE HSD_MODULE=_${isa})
    target_link_libraries(_${isa} PRIVATE bindings $<TARGET_OBJECTS:hsd_${isa}> Threads::Threads)
    # The standard library marks its templates visible whatever the preset, so export the entry point alone.
    # Windows never binds one module's symbols to another's.
    if(APPLE)
      target_link_options(_${isa} PRIVATE "LINKER:-exported_symbol,_PyInit__${isa}")
    elseif(NOT WIN32)
      target_link_options(_${isa} PRIVATE "LINKER:--version-script=${PROJECT_SOURCE_DIR}/cpp/cmake/exports.map")
    endif()
    install(TARGETS _${isa} DESTINATION hsd/_kernel)
  endforeach()
endif()

if(HSD_TESTS)
  enable_testing()
  foreach(isa IN LISTS runnable_isas)
    add_executable(test_${isa} ${HSD_TEST_SOURCES})
    target_compile_options(test_${isa} PRIVATE -O1)
    target_link_libraries(test_${isa} PRIVATE hsd_${isa})
    add_test(NAME ${isa} COMMAND test_${isa})
  endforeach()
endif()

if(HSD_BENCH)
  set(commands "")
  foreach(isa IN LISTS runnable_isas)
    add_executable(bench_${isa} ${HSD_BENCH_SOURCES})
    target_link_libraries(bench_${isa} PRIVATE hsd_${isa})
    list(APPEND commands COMMAND ${CMAKE_COMMAND} -E echo "== ${isa}" COMMAND bench_${isa})
  endforeach()
  add_custom_target(bench ${commands} USES_TERMINAL)
endif()
