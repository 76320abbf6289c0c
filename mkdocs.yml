site_name: reszo-online
site_description: An extremum-seeking controller for real plants that needs no tuning
strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false # the site loads nothing from the network
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
  palette:
    - { media: "(prefers-color-scheme: light)", scheme: default, primary: blue grey }
    - { media: "(prefers-color-scheme: dark)", scheme: slate, primary: blue grey }
extra:
  polyfills: [assets/iframe-worker.js]
plugins: [search, offline]
hooks: [tools/site.py]
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } } # as on GitHub

nav:
  - index.md
  - tutorial.md
  - Run a plant:
      - config.md
      - operating.md
      - web.md
      - targets.md
      - runs.md
      - deploy.md
      - monitoring.md
      - troubleshooting.md
  - Connect equipment:
      - adapters.md
      - links.md
      - instruments.md
      - modbus.md
      - epics.md
      - opcua.md
      - mqtt.md
      - serial.md
      - firmware.md
  - Connect a simulator:
      - zeromq.md
      - command.md
      - cosimulation.md
      - fmu.md
      - sim.md
  - Call it from Python:
      - library.md
      - frameworks.md
  - How it works:
      - safety.md
      - auto.md
      - response.md
      - supervisor.md
      - methods.md
      - benchmarks.md
      - architecture.md
      - The unified method: unified.md
  - Reference:
      - keys.md
      - commands.md
      - status.md
      - api.md
      - journal.md
