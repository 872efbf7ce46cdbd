index:
  cells:
    spine:
      args: &fabric
        spines: 2
        leaves: 9
        spine_asn: 65000
        # A switch's `id` picks its addresses out of these. A leaf's AS number is the spines' plus its id.
        spine_loopbacks: 198.51.100.0/28
        leaf_loopbacks: 198.51.100.64/26
        links: 203.0.113.0/24
    leaf:
      args:
        <<: *fabric
        server_ports: 1-8
        server_vlan: 10
