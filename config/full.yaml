# Every key of a site file. Check yours with `edged check --config FILE`.
version: 1

site:
  id: high-street                     # letters, digits, - and _; unique on the broker
  location: {lat: 51.52, lon: 0.06}   # optional
  timezone: Europe/London             # optional; messages are always in UTC

camera:                               # not needed by `edged analyze`
  source: /dev/v4l/by-id/usb-camera-video-index0   # or a video file, relative to this one
  loop: false                         # whether a file starts again at its end

road:
  frame_size: [640, 360]              # what the pixels below refer to
  count_line: [[235, 180], [404, 180]]   # across every lane, where vehicles are large and apart
  lanes:
    - id: north
      edges:                          # two edges, each listed in the direction of travel;
        - [[196, 273], [281, 70]]     # point k of one lies across the road from point k of the
        - [[320, 273], [320, 70]]     # other. Add points to follow a bend.
      width_m: 3.5                    # default 3.5; classes depend on it
    - id: south
      edges:
        - [[320, 70], [320, 273]]
        - [[358, 70], [443, 273]]
  calibration:                        # optional; without it speeds are null
    camera_height_m: 8                # optional
    points:                           # four or more marks on the road, in any flat frame of metres
      - {pixel: [196, 273], ground_m: [-3.5, 17]}
      - {pixel: [281, 70], ground_m: [-3.5, 60]}
      - {pixel: [443, 273], ground_m: [3.5, 17]}
      - {pixel: [358, 70], ground_m: [3.5, 60]}

mqtt:
  host: 127.0.0.1
  port: 1883
  format: edged

report:
  interval_s: 60                      # 1 to 86400; intervals are aligned to the clock

methods:                              # see docs/night.md; the defaults score best
  lighting: auto                      # auto, hsv_rule, day or night
  night: network                      # or peaks, chen, taha, zou, or {spots:, lamps:, pairing:}
  # network_model: network.json       # your own, from `edged train`
  # lamp_model: lamps.json

compute:
  backend: auto                       # auto, cpu or cuda

remote_config:
  enabled: false

state_dir: /var/lib/edged             # holds the messages that the broker has not yet accepted
