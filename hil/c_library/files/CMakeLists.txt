# From your own project: add_subdirectory(cellgauge), and link with cellgauge.
cmake_minimum_required(VERSION 3.13)
project(cellgauge LANGUAGES C)

# A second export, with a --name of its own, adds only its tables.
if(TARGET cellgauge)
    target_sources(cellgauge PRIVATE ${CMAKE_CURRENT_SOURCE_DIR}/cellgauge_tables.c)
else()
    add_library(cellgauge cellgauge.c cellgauge_load.c cellgauge_memory.c cellgauge_tables.c)
endif()
target_include_directories(cellgauge PUBLIC ${CMAKE_CURRENT_SOURCE_DIR})
target_compile_features(cellgauge PUBLIC c_std_99)

if(CMAKE_SOURCE_DIR STREQUAL CMAKE_CURRENT_SOURCE_DIR AND NOT CMAKE_CROSSCOMPILING)
    add_executable(replay examples/replay/replay.c)
    target_link_libraries(replay cellgauge)
endif()
