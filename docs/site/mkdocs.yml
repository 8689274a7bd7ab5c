site_name: statespace
docs_dir: ..
exclude_docs: /site/
not_in_nav: /license.md
use_directory_urls: false # so that the pages open straight from the disk
hooks: [pages.py, reference.py]
strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
theme:
  name: readthedocs
  highlightjs: false # it would be fetched from the network; Pygments does the work instead
  navigation_depth: 2
extra_css: [style.css]
markdown_extensions:
  - codehilite:
      guess_lang: false
  - toc:
      permalink: "#"
