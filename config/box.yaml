# A new box. With no `road`, it learns its lanes from the traffic. docs/config.md has every key.
version: 1
site:
  id: high-street           # unique on the broker
camera:
  source: csi://0           # `edged cameras` lists yours
mqtt:
  host: 127.0.0.1

# To look the lanes over on a phone, at http://<the box>:8080/, put a password into that file and
# take the # from the next line.
# web: {host: 0.0.0.0, password_file: page-password}
