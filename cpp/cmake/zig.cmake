# A toolchain file: the Clang, C++ library and linker of PyPI's ziglang, which need no other tool or SDK.
# HSD_TARGET is x86_64-windows (the default), x86_64-macos or aarch64-macos. Python_EXECUTABLE must have ziglang.
set(HSD_TARGET x86_64-windows CACHE STRING "The processor and the system to build for")
list(APPEND CMAKE_TRY_COMPILE_PLATFORM_VARIABLES HSD_TARGET HSD_ZIG)

if(NOT HSD_ZIG)
  execute_process(COMMAND "${Python_EXECUTABLE}" -c "import ziglang; print(ziglang.__path__[0], end='')"
                  OUTPUT_VARIABLE folder COMMAND_ERROR_IS_FATAL ANY)
  find_program(HSD_ZIG zig PATHS "${folder}" NO_DEFAULT_PATH REQUIRED)
endif()

if(HSD_TARGET MATCHES "-macos$")
  # Compiled only. A Mac would link Apple's C++ library, and building zig's in its place takes a minute.
  set(triple ${HSD_TARGET}.11.0)  # the oldest macOS that the wheels serve
  set(CMAKE_SYSTEM_NAME Generic)
  set(CMAKE_CXX_FLAGS_INIT "-c -O0 -g0 -fno-sanitize=undefined")
  set(CMAKE_CXX_LINK_EXECUTABLE "<CMAKE_COMMAND> -E touch <TARGET>")
else()
  set(triple ${HSD_TARGET}-gnu)
  if(NOT CMAKE_HOST_WIN32)
    set(CMAKE_SYSTEM_NAME Windows)
    set(CMAKE_SYSTEM_PROCESSOR AMD64)
  endif()
  # zig builds its C++ library when it first links, and again if these differ. So CMake's probes get them too.
  set(CMAKE_CXX_FLAGS_INIT "-O2 -g0")
endif()

# Without a target, zig would use every instruction of the machine that builds.
set(CMAKE_CXX_COMPILER "${HSD_ZIG}" c++ -target ${triple})
set(CMAKE_LINK_DEPENDS_USE_LINKER OFF)
