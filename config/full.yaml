# Every section of a site file. Check yours with `edged check --config FILE`.
version: 1

site:
  id: high-street                     # letters, digits, - and _; unique on the broker
  name: High Street, by the bridge    # optional, as is `place`; both are for reports
  location: {lat: 51.52, lon: 0.06}   # optional
  timezone: Europe/London             # optional; messages are always in UTC
  speed_unit: km/h                    # or mph: of the limit, reports and web UI, not messages
  speed_limit: 50                     # optional

camera:                               # `edged analyze` needs only `rotation: 90`, 180 or 270
  source: /dev/v4l/by-id/usb-camera-video-index0   # or csi://0, rtsp://..., http://..., or a video
  loop: false                         # whether a file starts again at its end
  size: [640, 360]                    # these three are for CSI and USB. Default: road.frame_size
  frame_rate: 25                      # docs/cameras.md has field_of_view, logins and certificates
  max_exposure_ms: 10                 # a cap on the automatic exposure; exposure_ms fixes it instead

road:                                 # without it, the daemon learns one
  frame_size: [640, 360]              # what the pixels below refer to
  count_line: [[235, 180], [404, 180]]   # across every lane, where vehicles are large and apart
  lanes:
    - id: north
      edges:                          # two edges, each listed in the direction of travel;
        - [[196, 273], [281, 70]]     # point k of one lies across the road from point k of the
        - [[320, 273], [320, 70]]     # other. Add points to follow a bend.
      width_m: 3.5                    # default 3.5. Add `two_way: true` for a single track
      direction: northbound           # optional; names it in surveys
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
    # distance: {pixels: [[320, 240], [320, 130]], metres: 18}   # in place of points

mqtt:
  enabled: true                       # false runs with no broker
  host: 127.0.0.1                     # or a list to fail over, like [a.example.org, "b.example.org:1884"]
  port: 1883                          # default 1883, or 8883 with tls
  format: edged                       # or a list, with fiware, sensorthings, thingsboard, homeassistant
  version: auto                       # auto, 5 or 3.1.1
  keepalive_s: 30
  vehicles: true                      # false sends intervals and incidents only
  health_s: 10
  # username: high-street             # or username_file
  # password_file: mqtt-password
  # tls: {ca_file: ca.pem, cert_file: box.pem, key_file: box.key}   # or true; also takes alpn
  # client_id: high-street            # default edged-<site>
  # transport: websockets             # default tcp; the path is websocket_path, by default /mqtt
  # messages_per_s: 10                # for a server that drops what comes too fast

uplinks: []                           # further brokers, each with a name and any key of mqtt
# uplinks: [{name: city, host: tb.example.org, format: thingsboard, username_file: token}]

report:
  interval_s: 60                      # 1 to 86400; intervals are aligned to the clock

speeds:
  estimate: false                     # true: with no calibration, the daemon estimates one

incidents:                            # at a signal, turn off what a red light would raise
  wrong_way: true
  stopped_vehicle: true
  congestion: true
  stopped_after_s: 15
  accepted_view: after the storm      # any new text accepts the camera's present view

store:
  max_mb: 1000                        # outbox and history together
  keep_days: 90                       # of sent messages

methods:                              # the defaults score best
  lighting: auto                      # auto, hsv_rule, day or night
  day: boxes                          # or network, edges, taha, wu, zhou, or a section: docs/methods.md
  night: fusion                       # or network, boxes, peaks, chen, taha, zou, wu, zhou
  steady: true                        # take out the shake of the pole
  speed: fit                          # or mean
  # box_model: boxes.json             # your own, from `edged train`
  # network_model: network.json
  # lamp_model: lamps.json
  # block_model: blocks.json

compute:
  backend: auto                       # auto, cpu or cuda

remote_config:
  enabled: false
  # key_file: patch-key               # then only signed patches are taken
  brokers: []                         # other hosts that a patch may move this box to

web:                                  # without this section there is no page
  enabled: false
  host: 127.0.0.1                     # 0.0.0.0 lets a phone in, and needs a password_file
  port: 8080
  # password_file: page-password
  setup: false                        # true: the camera, names and broker can be set in the web UI

state_dir: /var/lib/edged             # the outbox, the history and remote patches
