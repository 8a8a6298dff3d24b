# Defaults wherever there is one, and the key that cannot stand beside `token`.
links:
  lan: {host: 127.0.0.1}
devices:
  meter: {link: lan, address: 1, points: {count: {register: 0}}}
web: {token_file: secret.txt}
