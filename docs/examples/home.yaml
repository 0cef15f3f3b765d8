# Three dual-band routers in a row, beside a busy network on channel 36.
standard: ac
width_mhz: 80
channels: [1, 6, 11, 36, 40, 44, 48, 149, 153, 157, 161]
routers:
  - {id: hall, x: 0, y: 0, radio_count: 2, gateway: true}
  - {id: office, x: 60, y: 0, radio_count: 2}
  - {id: barn, x: 130, y: 20, radio_count: 2}
flows:
  - {source: gateway, target: office, mbps: 200, tcp: true}
  - {source: gateway, target: barn, mbps: 200, tcp: true}
interferers:
  - {id: cafe, x: 70, y: 30, channel: 36, duty: 0.4}
