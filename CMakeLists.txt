cmake_minimum_required(VERSION 3.12)
project(soekf_tracker)

option(SOEKF_FETCH_NUMBA "Install a private copy of Numba if the system has none that fits" ON)
option(SOEKF_COMPILE "Compile the tracker with Numba, so that its first start is fast" ON)

find_package(ament_cmake REQUIRED)
find_package(ament_cmake_python REQUIRED)
find_package(builtin_interfaces REQUIRED)
find_package(geometry_msgs REQUIRED)
find_package(Python3 REQUIRED COMPONENTS Interpreter)
find_package(rosidl_default_generators REQUIRED)
find_package(std_msgs REQUIRED)

rosidl_generate_interfaces(${PROJECT_NAME}
  msg/EllipseEstimate.msg
  msg/EllipseEstimateArray.msg
  msg/Track.msg
  msg/TrackArray.msg
  DEPENDENCIES builtin_interfaces geometry_msgs std_msgs
)

# The generator owns the Python package of this name, and ament_python_install_package would
# clash with it. So the sources are installed into the same folder.
ament_get_python_install_dir(python_dir)
install(DIRECTORY ${PROJECT_NAME}/ DESTINATION ${python_dir}/${PROJECT_NAME}
  PATTERN __pycache__ EXCLUDE
)
# The generator installs an empty __init__.py there: before ours up to Kilted, and after ours from
# Lyrical on. With ours as its source, the order does not matter.
configure_file(${PROJECT_NAME}/__init__.py rosidl_generator_py/${PROJECT_NAME}/__init__.py COPYONLY)
install(DIRECTORY config/ DESTINATION ${python_dir}/${PROJECT_NAME}/share/config)
install(DIRECTORY msg/ DESTINATION ${python_dir}/${PROJECT_NAME}/share/msg)
install(DIRECTORY config/ DESTINATION share/${PROJECT_NAME}/config)
install(DIRECTORY launch/ DESTINATION share/${PROJECT_NAME}/launch PATTERN __pycache__ EXCLUDE)
install(PROGRAMS
  scripts/follower scripts/managed_tracker scripts/simulator scripts/soekf scripts/tracker
  DESTINATION lib/${PROJECT_NAME}
)
install(PROGRAMS scripts/soekf DESTINATION bin)

# These tests need nothing that rosdep lacks; scripts/test runs all. They start in the build
# folder, because in the checkout Python would find the package without its messages.
if(BUILD_TESTING)
  find_package(ament_cmake_pytest REQUIRED)
  foreach(test settings/test_settings ros/test_installed)
    get_filename_component(name ${test} NAME)
    ament_add_pytest_test(${name} test/${test}.py
      WORKING_DIRECTORY ${CMAKE_CURRENT_BINARY_DIR} TIMEOUT 300 ENV PYTEST_DISABLE_PLUGIN_AUTOLOAD=1
    )
  endforeach()
endif()

ament_export_dependencies(rosidl_default_runtime)
ament_package()

# These come last, since they run on the installed package.
function(prepare_numba step)
  install(CODE "execute_process(COMMAND \"${CMAKE_COMMAND}\" -E env
    \"PYTHONPATH=\$ENV{DESTDIR}\${CMAKE_INSTALL_PREFIX}/${python_dir}:\$ENV{PYTHONPATH}\"
    \"${Python3_EXECUTABLE}\" \"${CMAKE_CURRENT_SOURCE_DIR}/scripts/prepare_numba.py\" ${step}
    WORKING_DIRECTORY \"${CMAKE_CURRENT_BINARY_DIR}\")"
  )
endfunction()
if(SOEKF_FETCH_NUMBA)
  prepare_numba(fetch)
endif()
if(SOEKF_COMPILE)
  prepare_numba(compile)
endif()
