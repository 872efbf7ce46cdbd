# The switches' management ports are on one link. Name it here, or with `zygote serve --interface`.
# networks:
#   - { interface: eth1, mode: full }

rules:
  # Whichever Arista is plugged into this port of the management switch becomes the spare leaf.
  - name: spare
    match: { platform: arista, circuit_id: 'Ethernet48' }
    cell: leaf
    args: { id: 9, hostname: leaf-spare }
