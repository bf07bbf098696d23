# People as obstacles in nav2's local costmap. Add the layer to your own parameters, before the inflation layer.
# TF must join the tracker's world frame to the costmap's. This is no certified safety function.
local_costmap:
  local_costmap:
    ros__parameters:
      plugins: [obstacle_layer, people_layer, inflation_layer]
      people_layer:                        # of its own, so that neither a laser nor this cloud clears the other's marks
        plugin: nav2_costmap_2d::ObstacleLayer
        combination_method: 1              # the higher cost wins
        max_obstacle_height: 2.5
        observation_sources: people trail
        people:
          topic: /mocap/surface
          data_type: PointCloud2
          sensor_frame: base_link          # ranges would otherwise be measured from the world's origin
          marking: true
          clearing: false
          min_obstacle_height: 0.0
          max_obstacle_height: 2.5
          obstacle_max_range: 6.0
          expected_update_rate: 0.5        # in seconds: without tracking the costmap is not current, and nav2 waits
        trail:                             # rays to where people just were clear their old marks
          topic: /mocap/surface
          data_type: PointCloud2
          sensor_frame: base_link
          marking: false
          clearing: true
          min_obstacle_height: 0.0
          max_obstacle_height: 2.5
          raytrace_max_range: 7.0
          observation_persistence: 1.0     # longer than the latency and the costmap's period together
