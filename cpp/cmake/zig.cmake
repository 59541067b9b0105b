# A toolchain file: the Clang, C++ library and linker of PyPI's ziglang, which need no other tool or SDK.
# HSD_TARGET is x86_64-windows, aarch64-windows, x86_64-macos or aarch64-macos. On Windows it defaults to the one that
# Python_EXECUTABLE was built for, and elsewhere to the first. Python_EXECUTABLE must have ziglang.
include("${CMAKE_CURRENT_LIST_DIR}/ask_python.cmake")

if(CMAKE_HOST_WIN32 AND Python_EXECUTABLE AND NOT HSD_TARGET)
  # A module must match its Python, which need not match the machine: Windows on Arm also runs x86-64 programs.
  ask_python(python_platform "import sysconfig; print(sysconfig.get_platform())")
  if(python_platform STREQUAL "win-amd64")
    set(default_target x86_64-windows)
  elseif(python_platform STREQUAL "win-arm64")
    set(default_target aarch64-windows)
  else()
    message(FATAL_ERROR "On Windows hsd needs a 64-bit Python, for win-amd64 or win-arm64, but ${Python_EXECUTABLE} "
                        "is built for ${python_platform}. Install a 64-bit Python, and run its pip.")
  endif()
else()
  set(default_target x86_64-windows)
endif()
set(HSD_TARGET ${default_target} CACHE STRING "The processor and the system to build for")
list(APPEND CMAKE_TRY_COMPILE_PLATFORM_VARIABLES HSD_TARGET HSD_ZIG)

if(NOT HSD_ZIG)
  ask_python(folder "import ziglang; print(ziglang.__path__[0])")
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
    string(REPLACE "-windows" "" CMAKE_SYSTEM_PROCESSOR ${HSD_TARGET})
  endif()
  # zig builds its C++ library when it first links, and again if these differ. So CMake's probes get them too.
  set(CMAKE_CXX_FLAGS_INIT "-O2 -g0")
endif()

# Without a target, zig would use every instruction of the machine that builds.
set(CMAKE_CXX_COMPILER "${HSD_ZIG}" c++ -target ${triple})
set(CMAKE_LINK_DEPENDS_USE_LINKER OFF)
