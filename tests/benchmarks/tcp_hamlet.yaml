# Twelve homes on dual-band routers, and two gateways with a third radio and a line each.
channels: [36, 1, 6, 11, 100]
routers:
  - {id: west, x: 0, y: 0, radio_channels: [[36], [1, 6, 11], [100]], gateway: true, exit_group: west, uplink_mbps: 150, uplink_up_mbps: 30}
  - {id: east, x: 450, y: -30, radio_channels: [[36], [1, 6, 11], [100]], gateway: true, exit_group: east, uplink_mbps: 150, uplink_up_mbps: 30}
  - {id: no1, x: -90, y: 95, radio_channels: [[36], [1, 6, 11]]}
  - {id: no2, x: -135, y: -50, radio_channels: [[36], [1, 6, 11]]}
  - {id: no3, x: -250, y: -115, radio_channels: [[36], [1, 6, 11]]}
  - {id: no4, x: -355, y: -160, radio_channels: [[36], [1, 6, 11]]}
  - {id: no5, x: 70, y: 120, radio_channels: [[36], [1, 6, 11]]}
  - {id: no6, x: 105, y: -85, radio_channels: [[36], [1, 6, 11]]}
  - {id: no7, x: 215, y: 10, radio_channels: [[36], [1, 6, 11], [100]]}
  - {id: no8, x: 190, y: 205, radio_channels: [[36], [1, 6, 11]]}
  - {id: no9, x: 370, y: -150, radio_channels: [[36], [1, 6, 11]]}
  - {id: no10, x: 520, y: 90, radio_channels: [[36], [1, 6, 11]]}
  - {id: no11, x: 575, y: -95, radio_channels: [[36], [1, 6, 11]]}
  - {id: no12, x: 655, y: 145, radio_channels: [[36], [1, 6, 11]]}
