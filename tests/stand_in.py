"""A server on loopback that stands in for the archives, and fails in the ways that they do.

The layout of files is that of the SDSS's data model. SkyServer's replies are those of astroquery's
own tests, SIMBAD's are as astroquery documents them, and SPARCL's are as its client reads them.
"""

import json
import pickle
import re
import threading
from collections import defaultdict, deque
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from io import BytesIO
from urllib.parse import parse_qs, urlsplit

import numpy as np
from astropy.table import Table

PAGE = b"<!DOCTYPE html><html><body>Down for maintenance, sorry.</body></html>"
TAP_CAPABILITIES = b"""<?xml version="1.0"?>
<vosi:capabilities xmlns:vosi="http://www.ivoa.net/xml/VOSICapabilities/v1.0"
  xmlns:tr="http://www.ivoa.net/xml/TAPRegExt/v1.0" xmlns:vs="http://www.ivoa.net/xml/VODataService/v1.1"
  xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance">
<capability standardID="ivo://ivoa.net/std/TAP" xsi:type="tr:TableAccess">
<interface role="std" xsi:type="vs:ParamHTTP"><accessURL use="base">/simbad</accessURL></interface>
<language><name>ADQL</name><version>2.0</version></language>
<outputFormat><mime>application/x-votable+xml</mime></outputFormat>
<outputLimit><default unit="row">50000</default><hard unit="row">2000000</hard></outputLimit>
</capability></vosi:capabilities>"""
SPARCL_FIELDS = (
    *("data_release", "dateobs_center", "dec", "flux", "ivar", "mask", "ra", "redshift"),
    *("sparcl_id", "specid", "specprimary", "targetid", "wavelength"),
)


class StandIn(ThreadingHTTPServer):
    """`faults` holds, for a part of a path, what goes wrong with the next requests for it."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.files, self.names, self.fibres, self.coadds = {}, {}, [], []
        self.faults, self.requests = defaultdict(deque), []
        self.on_request = lambda path: None
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def add(self, plate, mjd, fiber, content, reduction=None):
        usual = "dr17/sdss/spectro/redux/26" if plate < 3510 else "dr17/eboss/spectro/redux/v5_13_2"
        name = f"spec-{plate:04d}-{mjd}-{fiber:04d}.fits"
        self.files[f"/sas/{reduction or usual}/spectra/lite/{plate:04d}/{name}"] = content
        return name

    def reply(self, path, query, body):
        if path in self.files:
            return self.files[path]
        if path == "/simbad/capabilities":
            return TAP_CAPABILITIES
        if path == "/simbad/sync":
            return self._resolved(re.search(rb"<\?xml.*</VOTABLE>", body, re.DOTALL)[0])
        if path == "/dr17/en/tools/search/x_results.aspx":
            return json.dumps([{"Rows": [{"name": "ra"}]}]).encode()
        if path == "/dr17/en/tools/search/X_Results.aspx":
            return self._cross_identified(body.decode())
        if path.startswith("/api/"):
            return self._sparcl(path.split("/")[2], parse_qs(query), body and json.loads(body))
        return None

    def _resolved(self, upload):
        table, reply = Table.read(BytesIO(upload), format="votable"), BytesIO()
        places = [self.names.get(name, (np.nan, np.nan)) for name in table["user_specified_id"]]
        table["ra"], table["dec"] = np.ma.masked_invalid(places).T
        table[::-1].write(reply, format="votable")  # SQL promises no order
        return reply.getvalue()

    def _cross_identified(self, form):
        lines = ["#Table1", "name,ra,dec,plate,mjd,fiberID,obj_id,type"]
        for name, *place in re.findall(r"(obj_\d+) (\S+) (\S+)", form):
            for ra, dec, *fibre in self.fibres:
                if abs(ra - float(place[0])) + abs(dec - float(place[1])) < 2 / 3600:
                    lines.append(",".join(map(str, (name, ra, dec, *fibre, 1, "STAR"))))
        return "\n".join(lines).encode()

    def _sparcl(self, service, query, asked):
        def records(coadds, fields):
            status = {"status": {"success": True, "info": [], "warnings": []}}
            return [status, *({"_dr": "DESI-DR1"} | {k: c.get(k) for k in fields} for c in coadds)]

        if service == "version":
            return b"14.2"
        if service == "datafields":
            shared = {"data_release": "DESI-DR1", "storage": "C", "default": False, "all": True}
            return json.dumps([shared | {"origdp": f, "newdp": f} for f in SPARCL_FIELDS]).encode()
        if service == "find":
            search = {field: values for field, *values in asked["search"]}
            found = [each for each in self.coadds if each["targetid"] in search["targetid"]]
            return json.dumps(records(found, asked["outfields"])).encode()
        found = [each for each in self.coadds if each["sparcl_id"] in asked]
        return pickle.dumps(records(found, query["include"][0].split(",")))


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        server, address = self.server, urlsplit(self.path)
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        server.requests.append(address.path)
        server.on_request(address.path)
        content = server.reply(address.path, address.query, body)
        waiting = (faults for part, faults in server.faults.items() if part in address.path)
        faults = next(filter(None, waiting), None)
        match faults.popleft() if faults else None:
            case None:
                self._send(*((404, PAGE) if content is None else (200, content)))
            case int(status):
                self._send(status, PAGE)
            case (int(status), str(wait)):
                self._send(status, b"", {"Retry-After": wait})
            case "page":
                self._send(200, PAGE)
            case "cut":
                self._send(200, content[: len(content) // 2], {"Content-Length": len(content)})
            case ("end", int(size)):  # with no length stated, the client sees no fault
                self._send(200, content[:size], {})
            case bytes(other):
                self._send(200, other)
            case "hang up":
                pass

    do_POST = do_GET

    def _send(self, status, content, headers=None):
        self.send_response(status)
        for name, value in (
            {"Content-Length": len(content)} if headers is None else headers
        ).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(content)

    def log_message(self, *_):
        pass
