# Eigen's headers travel in the source package but not in git. When they are absent, copy them from the cmeel-eigen
# package (a build requirement), from -DHSD_EIGEN_SOURCE=<the folder that holds Eigen/>, or from the system.
set(HSD_EIGEN_DIR "${PROJECT_SOURCE_DIR}/cpp/third_party/eigen")

if(NOT EXISTS "${HSD_EIGEN_DIR}/Eigen/Core")
  find_package(Python COMPONENTS Interpreter QUIET)
  set(hints "")
  if(Python_Interpreter_FOUND)
    ask_python(hints "import sys; print(';'.join(p + '/cmeel.prefix/include' for p in sys.path if p))")
  endif()
  find_path(HSD_EIGEN_SOURCE Eigen/Core HINTS ${hints} PATH_SUFFIXES eigen3 NO_CMAKE_FIND_ROOT_PATH)
  if(NOT HSD_EIGEN_SOURCE)
    message(FATAL_ERROR "Eigen 3.4 was not found. Run `pip install cmeel-eigen==3.4.1`, "
                        "or pass -DHSD_EIGEN_SOURCE=<the folder that holds Eigen/>.")
  endif()
  file(COPY "${HSD_EIGEN_SOURCE}/Eigen" DESTINATION "${HSD_EIGEN_DIR}")
endif()
