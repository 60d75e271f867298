"""A real nginx on loopback, which serves a dashboard over TLS as the manual describes."""

import contextlib
import getpass
import ssl

from support.processes import Processes, free_port, is_listening, need_program, run, wait_for

_CONFIG = """
daemon off;
user {user};
pid {folder}/nginx.pid;
error_log stderr;
events {{}}
http {{
  access_log off;
  client_body_temp_path {folder}/body;
  proxy_temp_path {folder}/proxy;
  fastcgi_temp_path {folder}/fastcgi;
  uwsgi_temp_path {folder}/uwsgi;
  scgi_temp_path {folder}/scgi;
  server {{
    listen 127.0.0.1:{port} ssl;
    ssl_certificate {folder}/cert.pem;
    ssl_certificate_key {folder}/key.pem;
    location / {{
      proxy_pass {upstream};
      proxy_set_header Host $http_host;
      proxy_set_header X-Forwarded-For $remote_addr;
      proxy_set_header X-Forwarded-Proto $scheme;
      {more}
    }}
  }}
}}
"""


@contextlib.contextmanager
def nginx_before(upstream, folder, more=""):
    """Yields the proxy's address, and a TLS context that trusts it. `more` goes into its location block."""
    program = need_program("nginx", "nginx-light")
    need_program("openssl", "openssl")
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=astd"
    files = ("-keyout", folder / "key.pem", "-out", folder / "cert.pem")
    run("openssl", *request.split(), "-addext", "subjectAltName=IP:127.0.0.1", *files)
    port = free_port()
    config = folder / "nginx.conf"
    config.write_text(
        _CONFIG.format(user=getpass.getuser(), folder=folder, port=port, upstream=upstream, more=more)
    )
    with Processes(folder) as processes:
        nginx = processes.start(program, "-e", "stderr", "-c", config)
        wait_for(lambda: is_listening(port) or nginx.poll() is not None, "nginx")
        assert nginx.poll() is None, nginx.output()
        yield f"https://127.0.0.1:{port}", ssl.create_default_context(cafile=folder / "cert.pem")
