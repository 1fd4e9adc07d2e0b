# Written by skyimagerd. An edited file counts as corrupt. Sum f25dd61a6e9fc3a6
format: 1
id: 20160623T190000Z
created: '2016-06-23T19:00:00Z'
fitted:
- ['2016-06-21T04:20:00Z', '2016-06-21T18:50:00Z']
- ['2016-06-22T04:20:00Z', '2016-06-22T18:50:00Z']
- ['2016-06-23T04:20:00Z', '2016-06-23T18:50:00Z']
missing: []
camera:
  kind: raw
  size: [256, 256]
  exposure_known: true
lens:
  projection: equisolid
  centre: [128.65462344001548, 127.02509385401895]
  radius_px: 107.10161143869325
  north_deg: 352.7289892724154
  tilt_deg: 0.6426705251962808
  tilt_azimuth_deg: 25.552377034575784
  distortion: 0.0017057485623591534
  mirrored: false
lens_oriented: true
proposed_horizon: []
rolloff: []
diffuse:
  scale: 1528.3165214865078
  colour_weights: [1.0, 0.65, 0.5]
  stray_fraction: 0.015579913787718983
  stray_slope: 0.006176975640393987
  veil_fraction: 0.013070584054927533
  glare_share: 0.0
  stray_fitted: true
  saturation: 0.9
  colour_slope: -0.015041112821678441
  colour_pivot: 0.0794
  colour_range: [0.028, 0.688]
  use_illuminance: false
smear:
  name: smooth
  measure: area
  factor: 1.4592414304805965
  adds_aureole: true
  by_column:
  - [34.07, 1.09478]
  - [40.71, 1.11725]
  - [47.34, 1.13112]
  - [53.97, 1.13935]
  - [60.61, 1.1569]
  - [67.24, 1.17335]
  - [73.87, 1.18113]
  - [80.51, 1.18319]
  - [87.14, 1.1736]
  - [93.77, 1.15556]
  - [100.41, 1.12111]
  - [107.04, 1.08061]
  - [113.67, 1.04495]
  - [120.3, 1.01544]
  - [126.94, 0.98994]
  - [133.57, 0.9695]
  - [140.2, 0.96553]
  - [146.84, 0.96798]
  - [153.47, 0.98541]
  - [160.1, 1.01415]
  - [166.74, 1.03798]
  - [173.37, 1.06221]
  - [180.0, 1.08312]
  - [186.64, 1.0931]
  - [193.27, 1.09565]
  - [199.9, 1.09018]
  - [206.54, 1.07905]
  - [213.17, 1.04978]
  by_elevation:
  - [0.0, 0.91007]
  - [10.0, 0.93535]
  - [20.0, 0.96302]
  - [30.0, 0.98492]
  - [45.0, 1.0]
  - [60.0, 1.00746]
  - [75.0, 1.01133]
  - [90.0, 1.01489]
  tap_step: [127.5, 0.91991]
  networks: []
  defects: []
  columns: [35.1, 212.2]
  elevations: [8.1, 66.6]
luminance:
  cubic: [24.866736371226242, 11929.70637324147, 636577.1721988112, -1498261.3840988532]
  sunshine:
  - share: 0.15642409022361325
    clear_sky: ineichen
    diffuse: 0.0
    floor: 0.27360341585073594
    beam: 0.7959276061807182
    bias: -6.511014173915624
    weights: [0.288890360305511, 2.7550699892763086, 0.3124627286384154, -0.47620468859212156,
      2.813124126986568e-07, 0.9319726326633455, 0.36577751595453983, 2.7685211777901504,
      0.9899023109813736, 0.0, 0.0]
  - share: 0.8435759097763869
    clear_sky: ineichen
    diffuse: 0.0
    floor: 0.2767790589860312
    beam: 0.7586670294063369
    bias: -6.780931390672325
    weights: [0.13470677312539792, 4.856924532228007, 0.07887159003615192, -1.4044302628287766,
      3.7613232223838686e-07, 0.0001312647038379408, 0.6656997808054691, 5.3708450445883855,
      1.1487161785871944, 0.0, 0.0]
  fitted:
    elevation: [5.080148705969104, 66.61012274716494]
    luminance: [3.699712155945606e-05, 0.03242855866950473]
    cues:
    - [-0.7615743563616818, -0.28385085781358427, -6.784736341746377e-27, -2.9249641433134246e-12,
      0.07437026042373475, 0.21229982065455652, 0.0, 0.0, 8.654919704398241e-74, -13.569188429073375,
      -7.987043922208894]
    - [4.226664240671185, 2.5546314015433547, 6.147874488204909, 3.3888454033177577,
      0.5963168015929923, 0.694384822662375, 2.100252441481632, 0.8748595219298303,
      0.9999979513361429, -7.8182693053868295, -3.692910055158926]
  lens:
    projection: equisolid
    centre: [128.65462344001548, 127.02509385401895]
    radius_px: 107.10161143869325
    north_deg: 352.7289892724154
    tilt_deg: 0.6426705251962808
    tilt_azimuth_deg: 25.552377034575784
    distortion: 0.0017057485623591534
    mirrored: false
  follows_spot: false
uncertainty:
  dhi: {floor: 2.329, of_dhi: 0.0205, of_dni: 0.0211, of_beam: 0.0, of_ghi: 0.0, of_saturation: 1.0}
  smear_ghi: {floor: 4.3435, of_dhi: 0.0205, of_dni: 0.0, of_beam: 0.0573, of_ghi: 0.0,
    of_saturation: 0.0}
  smear_dni: {floor: 4.3435, of_dhi: 0.02, of_dni: 0.065, of_beam: 0.0, of_ghi: 0.0,
    of_saturation: 0.0}
  hybrid_beam: {floor: 2.329, of_dhi: 0.0205, of_dni: 0.0211, of_beam: 0.0, of_ghi: 0.015,
    of_saturation: 1.0}
  luminance_ghi: {floor: 5.7794, of_dhi: 0.0, of_dni: 0.0, of_beam: 0.0, of_ghi: 0.4146,
    of_saturation: 0.0}
scores:
- {name: 'DHI: scale and colour', rmse: 1.61, mean: 160.7, count: 93, chosen: true}
- {name: 'DHI: scale', rmse: 1.59, mean: 160.7, count: 93, chosen: false}
- {name: 'DHI: the paper''s three conditions', rmse: 1.59, mean: 160.7, count: 93,
  chosen: false}
- {name: 'Horizontal beam: smooth', rmse: 13.81, mean: 425.2, count: 140, chosen: true}
- {name: 'Horizontal beam: table', rmse: 50.94, mean: 425.2, count: 140, chosen: false}
- {name: 'Horizontal beam: network', rmse: 45.01, mean: 425.2, count: 140, chosen: false}
- {name: 'GHI: smear', rmse: 9.57, mean: 369.9, count: 264, chosen: true}
- {name: 'GHI: luminance', rmse: 70.89, mean: 369.9, count: 264, chosen: true}
