# The least with lanes drawn by hand. box.yaml has them learned, and full.yaml shows every section.
version: 1
site:
  id: high-street
camera:
  source: csi://0                         # `edged cameras` lists yours; `analyze` needs none
road:
  frame_size: [640, 360]                  # width and height of the picture that you drew on
  count_line: [[230, 180], [410, 180]]    # [x, y] pixels, from the top left corner
  lanes:
    - id: north
      edges:                              # both listed the way that the traffic goes
        - [[190, 275], [280, 70]]
        - [[320, 275], [320, 70]]
    - id: south
      edges:
        - [[320, 70], [320, 275]]
        - [[360, 70], [450, 275]]
