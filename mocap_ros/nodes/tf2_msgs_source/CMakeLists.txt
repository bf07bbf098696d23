cmake_minimum_required(VERSION 3.21)
project(tf2_msgs LANGUAGES C CXX)

foreach(dependency IN ITEMS ament_cmake geometry_msgs rosidl_default_generators)
  find_package(${dependency} REQUIRED)
endforeach()

rosidl_generate_interfaces(${PROJECT_NAME} "msg/TFMessage.msg" DEPENDENCIES geometry_msgs)

# Each wheel's Python binding names header folders that existed only where the wheel was built.
get_property(targets DIRECTORY PROPERTY IMPORTED_TARGETS)
foreach(target IN LISTS targets)
  if(target MATCHES "rosidl_generator_py$")
    set_property(TARGET ${target} PROPERTY INTERFACE_INCLUDE_DIRECTORIES)
  endif()
endforeach()

ament_package()
