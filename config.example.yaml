# Every key of the configuration, with its default unless a comment says otherwise.
# Only `station` is required. Relative paths are relative to this file.
# `skyimagerd init` writes a shorter file to start from, and `skyimagerd doctor` checks one.
# Text stays as typed (`id: 007`, `id: no`). `web:` or `web: on` gives a section's defaults, and
# `web: off` drops it. An unknown or repeated key is an error. The file may be UTF-8, UTF-16 or, with
# a warning, a legacy code page, and may hold up to 4 MB, 200,000 values and 20 levels.

station:                       # these values are examples
  id: roof                     # names the station in readings and MQTT topics; no / + or #
  latitude: 46.815             # degrees north
  longitude: 6.944             # degrees east; west is negative
  altitude: 491                # metres above the sea; default 0
  name: Payerne roof           # free text for the dashboard; default: the id
  # timezone: Europe/Zurich    # of days in reports, exports and the dashboard; default: solar time

state_dir: state               # the store, the calibrations and the frame archive
cadence_s: 30                  # a reading at every wall-clock multiple of this, from 1 to 3600

# The first method that is valid gives ghi, dni and dhi (docs/methods.md). `combined` weighs all
# the others, whether they are listed or not.
methods: [combined, smear, disc, hybrid, pyranometer, luminance]
smear_model: auto              # auto: the best on held-out data; or smooth | table | network
# calibration: mine.yaml       # a calibration written by hand; it turns self-calibration off

# The camera (docs/cameras.md). Without this section the station has only its pyranometer.
# `process` and `calibrate` need it only for crop and smear_exposure_us. `kind: simulated` is the
# paper's CCD under moving cloud, on the real clock, for trying a configuration out.
camera:
  kind: genicam                       # genicam | http | folder | simulated
  exposures_us: [3000, 12000, 48000]  # the bracket: 1 to 12 exposures, best 4 or 5 x apart
  smear_exposure_us: 75               # the short, uncropped frame; null for none, as for `disc`
  # crop: {x: 150, y: 150, width: 1748, height: 1748}   # of the bracket only; default: whole sensor
  timeout_s: 5                        # for one frame (genicam) or one snapshot or exposure (http)

  # kind: genicam
  # cti: /opt/vendor/producer.cti     # a GenTL producer; default: $GENICAM_GENTL64_PATH, else ours
  # serial: USI1                      # needed if there are several cameras
  # pixel_format: BayerGR12Packed     # default: follows from `sensor`, unpacked if offered
  packet_size: 1500                   # bytes; more only with jumbo frames; null leaves it alone
  features: {}                        # of the camera or its stream: {StreamBytesPerSecond: 30000000}

  # kind: folder
  # path: incoming                    # the folder that another program writes images to
  # settle_s: 2                       # files must be unchanged for this long
  # stale_after_s: 900                # by day, so long without an image is a fault, as are 3 missed turns

  # kind: http
  # url: http://camera.lan/record/current.jpg   # of a snapshot; a list of addresses makes a bracket
  # preset: mobotix                   # or axis: set each of exposures_us (then 80, 320, 1280) in turn
  # exposure_requests:                # the same for other makers; see docs/network-cameras.md
  #   set: /cgi/set?shutter={us}
  #   read: /cgi/get
  #   restore: /cgi/set?shutter={shutter}
  # username: admin
  # password_file: camera-password    # or password, or password_credential (a systemd credential)
  # auth: auto                        # auto (as the camera asks) | basic | digest
  # ca_file: camera.pem               # for https: the camera's own certificate, or its authority's
  # fingerprint: "3A:F0:..."          # or the SHA-256 of the only certificate to accept
  # max_mb: 32                        # larger snapshots are refused
  # use_image_time: false             # true: stamp readings with the time in the image's metadata

# How counts relate to light. Changing these calls for a new calibration period.
sensor:
  # Raw frames:
  bayer: GRBG                  # at the full sensor's first pixel: GRBG | RGGB | GBRG | BGGR
  bit_depth: 12                # 8 to 16, with low-aligned counts
  dark_level: null             # counts with no light; null measures it in the frame's corners
  linear_limit: 0.85           # share of the full count above which a pixel is not merged
  # 8-bit colour pictures:
  gamma: srgb                  # or an exponent, such as 2.2
  white_balance_k: 5500        # the camera's fixed white balance, in kelvin
  saturation_level: 240        # codes from here up count as clipped
  # Both:
  colour_weights: null         # [red, green, blue]; null: [1, 0.65, 0.5] for raw frames, and for
                               # colour pictures the weights that undo the white balance
  gain_unit: null              # of a FITS file's GAIN: tenth_db | db | linear | percent | ignore
  flat_field: null             # a picture of an evenly lit dome, which gives the lens's roll-off

# What you know of the lens. All optional: calibration finds the rest and refines these (docs/calibration.md).
# lens:
#   projection: equisolid    # or equidistant; the fit tries both
#   centre: [1024, 1024]     # x, y of the optical axis, in full-sensor pixels
#   radius_px: 860           # from the centre to 90° off the axis
#   north_deg: 0             # x = cx + r·sin(north − azimuth), y = cy − r·cos(north − azimuth)
#   tilt_deg: 0              # give a lean of over 6° to east or west, or it passes for a wrong clock
#   tilt_azimuth_deg: 0      # the direction in which the axis leans
#   distortion: 0            # radial, from −0.3 to 0.3
#   mirrored: false          # true if the picture is flipped
# The skyline as [azimuth, elevation] points in degrees; calibration proposes one.
# What lies below it is replaced by the mean of the rest of the sky.
# horizon: [[0, 0], [80, 0], [83, 15], [120, 15], [123, 0]]
# A picture in which black or transparent marks what is not sky, for the cloud mask (docs/clouds.md).
# sky_mask: mask.png

# Planes that get gti_<name> (docs/methods.md). There are none by default.
planes:
  - name: south30              # letters, digits, _ and -
    tilt: 30                   # degrees from the horizontal
    azimuth: 180               # degrees clockwise from north
    albedo: 0.2                # of the ground in front of it
  - name: tracker
    tracker:                   # a single-axis tracker, in place of tilt and azimuth
      axis_tilt: 0
      axis_azimuth: 180
      max_angle: 60            # the furthest that it turns
      backtrack: true
      gcr: 0.35                # ground coverage ratio, for backtracking

# How the instruments are weighed and watched (docs/soiling.md).
reconcile:
  pyranometer_uncertainty_percent: 2  # at 95 %, from its certificate; about 5 for a silicon sensor
  clean_at_loss_percent: 2            # health asks for a cleaning past this loss to dirt

# Any number of further sensors; see docs/sensors.md. Each takes the keys of `pyranometer`, a
# station file's `column`, or both.
# sensors:
#   - name: cell
#     measures: gti                   # ghi | dni | dhi | gti | reflected | temperature
#     plane: south30                  # for gti: one of `planes`
#     model: imt-si-rs485
#     serial_port: /dev/ttyUSB0
#     unit_id: 2
#     column: RefCell_Avg             # its name or number in a station file
#     serial_number: "4711"
#     calibration_date: 2025-03-01
#     correction_factor: 1            # multiplies its irradiance

# The reference pyranometer. Leave the section out if there is none.
pyranometer:
  # apogee-sp522 | deltaohm-lppyra | deltaohm-lps10 | eko-ms40s | eko-ms60s | eko-ms80s
  # | hukseflux-sr05 | hukseflux-sr05-pv | hukseflux-sr20 | hukseflux-sr30 | imt-si-rs485
  # | kipp-smp | renke-rs-ra | custom
  model: hukseflux-sr20
  unit_id: 1
  timeout_s: 0.8                      # for one reply
  # function: 4                       # 3 or 4, in place of the model's own

  # Over the network:
  host: 127.0.0.1
  port: 502
  framing: tcp                        # rtu for a gateway that passes serial frames through

  # Or, instead of host, on a serial line. The defaults are the model's factory settings.
  # serial_port: /dev/serial/by-id/usb-FTDI_USB-RS485-if00-port0
  # baud: 19200
  # parity: even                      # none | even | odd
  # stop_bits: 1
  # local_echo: false                 # true for an adapter that hears its own requests

  # With `model: custom`. Value = count x scale + offset. Give ghi, spectrum or both.
  # custom:
  #   ghi:                            # W/m²
  #     address: 0                    # zero-based, as sent on the wire
  #     type: float32                 # int16 | uint16 | int32 | uint32 | float32
  #     function: 3                   # 3: holding registers, 4: input registers
  #     word_order: high_first        # or low_first
  #     byte_order: high_first        # or low_first, within each word
  #     invalid: []                   # counts that mean "no value", beside 0x7FFF and its like
  #     scale: 1
  #     offset: 0
  #   temperature: {address: 2, type: int16, scale: 0.1}   # °C; optional
  #   spectrum: []                    # nine registers like ghi, in W/m²/nm, in the order of `spectral`
  #   max_registers: 125              # the most that the sensor gives in one reply

# Decomposition of nine-channel spectral GHI: live, for a pyranometer with custom.spectrum, and
# in `skyimagerd decompose`. Not checked on a real instrument; see docs/processing.md.
# spectral:
#   # Rising order. Tatsiankou et al. give only channels 2 to 7; the others here are examples.
#   wavelengths_nm: [368, 420, 500, 610, 675, 880, 940, 1040, 1640]
#   columns: [a, b, c, d, e, f, g, h, i]   # The file's columns. Default: by wavelength, or ch1 to ch9.
#   precipitable_water_cm: 1.42            # These three describe the site's clear sky.
#   ozone_atm_cm: 0.34
#   albedo: 0.2
#   coefficients: own.yaml                 # From `decompose --refit`. Default: Tatsiankou's table IV.

# What image names and station files leave unsaid. Apart from timezone, set a key only when a
# message asks for it. `skyimagerd reference FILE` shows how a file is read.
files:
  timezone: UTC            # For times with no zone: an IANA name (Europe/Zurich) or an offset ("+01:00").
  # date_order: day_first  # day_first | month_first | year_first, for dates like 01/02/2024.
  # time_format: "%Y%m%d%H:%M"  # A spelling that is not recognised, in a table or a picture's name.
  # repeated_hour: first   # first | second: the pass meant, if a file holds the autumn hour only once.
  # stamp: end             # instant | start | middle | end of the averaging interval. Default: what
  #                        # the format or header says, else instant. Campbell averages need end.
  # decimal: point         # point | comma, where every number with a mark looks like 1,234.
  # time_column: Time      # Columns by name, part of a name, or number from 1. Default: by their names.
  # ghi_column: CMP22
  # dni_column: none       # none leaves the component out.
  # dhi_column: 5
  # unit: J/cm2            # Of columns that state none: kW/m2, or energy in each interval such as Wh/m2.
  # missing_values: [999.9, Fault]   # Beside blanks, NaN, n/a and numbers outside -90 to 3000.
  # pictures: "*_11.jpg"   # Which files are the sky pictures. Default: the series that looks like the sky.
  # pictures_timezone: UTC # The pictures' zone, where it is not the logger's.

# Forecasts (docs/nowcast.md). They are always on; these are the defaults.
forecast:
  horizons_min: [1, 5, 10, 15]  # minutes ahead to publish, each from 1 to 15; [] for cloud cover and ramp alone
  ramp_threshold: 0.25          # the change in GHI that `ramp` warns of, as a share of clear-sky GHI
  motion: hybrid                # frozen: one vector for the whole sky; forward | backward | hybrid: optical flow
  iterated: true                # warp a minute at a time; false for one stride
  # cloud_base_m: 1500          # only turns the cloud's speed into m/s; no forecast needs it

# Publishing to a broker (docs/mqtt.md). Without this section there is none.
mqtt:
  host: 127.0.0.1
  port: 1883                      # 8883 with TLS
  protocol: auto                  # auto | 5 | 3.1.1; auto falls back, and only 5 reports a denied topic
  username: null
  # At most one of the next three.
  # password: secret
  # password_file: mqtt-password  # read again at each connection
  # password_credential: mqtt-password   # the name in the unit's LoadCredential=
  tls: false                      # true if ca_file or cert_file is given
  ca_file: null                   # the broker's authority; by default the system's
  cert_file: null                 # a client certificate
  key_file: null                  # its unencrypted key, unless cert_file holds it
  client_id: null                 # skyimagerd-<station id>
  topic_prefix: skyimager         # topics are <prefix>/<station id>/...
  keepalive_s: 30                 # after 1.5 times this in silence, the broker reports the station offline
  home_assistant: false           # announce the sensors to Home Assistant
  home_assistant_prefix: homeassistant

# The read-only Modbus TCP server (docs/modbus.md). Without this section there is none.
scada:
  host: 127.0.0.1                 # 0.0.0.0 opens it to the network
  port: 502                       # below 1024 needs the systemd unit, or root
  unit_id: null                   # answer only this unit id; by default all
  sunspec_serves_suspect: false   # SunSpec has no flags, so it withholds what a fault puts in doubt

# The dashboard, JSON API and metrics (docs/dashboard.md). Without this section there are none.
web:
  host: 127.0.0.1                 # 0.0.0.0 opens it to the network
  port: 8080
  timezone: null                  # of its days and hours; by default the hour nearest to solar time
  # At most one of the next three. Any user name goes with it.
  # password: secret
  # password_file: web-password
  # password_credential: web-password

# Keeps frames as the files that `process` reads. Leave the section out to keep none.
archive:
  # path: frames                      # default: frames/ in state_dir
  max_gb: 10                          # the oldest captures are deleted beyond this
  interval_s: 1                       # keeps one capture of each such interval; 1 keeps all

# The oldest frames go first, then observations, then readings (docs/storage.md).
retention:
  max_gb: null                    # store and frames together; by default 20 plus archive.max_gb
  min_free_gb: null               # free space to keep; by default 5 % of the disk, at most 1
  keep_observations_days: 30      # min_free_gb never takes younger observations
  keep_readings_days: 730         # nor younger readings

# The daemon itself. These are the defaults.
service:
  refit_nightly: true      # refit the calibration after each solar midnight (hourly until there is one)
  check_clock: true        # flag readings while the kernel says that the clock is not synchronised;
                           # false for a clock that is kept right in some other way
  capture_timeout_s: 20    # a capture that takes longer gives a reading flagged camera_fault
  hang_timeout_s: 90       # a call that is still out after this long ends the process, for systemd to restart
  log_level: info          # debug | info | warning | error
