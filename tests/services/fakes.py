"""A loopback server that answers as the services do, and misbehaves on request."""

import io
import json
import math
import random
import time
import zipfile
from contextlib import suppress
from email.utils import format_datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread
from urllib.parse import parse_qsl, urlsplit

import pandas as pd
from services.operators import Operators
from services.replies import HOUR, KEY, Answer, Call, operators_forecast, true_load, utc

NEW_YORK_ZONES = [
    "CAPITL",
    "CENTRL",
    "DUNWOD",
    "GENESE",
    "HUD VL",
    "LONGIL",
    "MHK VL",
    "MILLWD",
    "N.Y.C.",
    "NORTH",
    "WEST",
]
PJM_ZONES = "AE AEP AP ATSI BC CE DAY DEOK DOM DPL DUQ EKPC JC ME PE PEP PL PN PS RECO"
SPP_ZONES = "CSWS EDE GRDA INDN KACY KCPL LES MPS NPPD OKGE OPPD SECI SPRM SPS WAUE WFEC WR"
SUBREGIONS = {
    "ISNE": [str(code) for code in range(4001, 4009)],
    "CISO": ["PGAE", "SCE", "SDGE", "VEA"],
    "MISO": ["0001", "0004", "0006", "0027", "0035", "8910"],
    "SWPP": SPP_ZONES.split(),
    "PJM": PJM_ZONES.split(),
    "ERCO": ["COAS", "EAST", "FWES", "NCEN", "NRTH", "SCEN", "SOUT", "WEST"],
}
WEATHER_UNITS = {
    "temperature_2m": "°C",
    "dew_point_2m": "°C",
    "shortwave_radiation": "W/m²",
    "wind_speed_10m": "km/h",
    "relative_humidity_2m": "%",
    "cloud_cover": "%",
}


def true_weather(seconds, latitude):
    return round(latitude / 4 + 5 + 5 * math.sin(seconds / 3600 * math.pi / 12) + math.sin(seconds / 5000), 1)


class Services(Operators):
    """`faults` are used up one a call: each is an Answer, or a function of the right one; None lets a call through."""

    def __init__(self, now):
        self.now = now
        self.calls, self.faults, self.files = [], [], {}
        self.archived_since = utc("2024-01-01")
        self.age_error = 0.1  # °C for each day of a forecast's age
        self.down = set()  # services that answer 503
        self.gap = utc("2000-01-01"), utc("2000-01-01")  # in which the loads are missing, for now
        self.listings = {}
        self.hourly_until = utc("2000-01-01")  # when ENTSO-E's zones move to quarter-hours
        self.scale = 1  # of the newer feeds' loads
        self.eias_load = true_load
        self.entsoes_forecast, self.entsoes_hour = operators_forecast, 10  # from which tomorrow's is out
        self.clock_error = 0 * HOUR  # of the caller's
        self.has_past_weather = True
        self.weather_calls_left = math.inf  # in this hour
        self.keeps_limits, self.over_limit, self.pjm_calls = False, 0, []
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
        self._server.services = self
        self.url = f"http://127.0.0.1:{self._server.server_port}"
        Thread(target=self._server.serve_forever, args=(0.005,), daemon=True).start()

    def close(self):
        self._server.shutdown()
        self._server.server_close()

    def base_url(self, kind):
        return f"{self.url}/{kind}" + "/{api}" * (kind == "open-meteo")

    def load(self, start):
        return true_load(start) * self.scale

    def published(self, starts, lag):
        """Those readings that are out, `lag` after their start."""
        return starts[(starts + lag <= self.now) & ~((starts >= self.gap[0]) & (starts < self.gap[1]))]

    def answer(self, call):
        self.calls.append(call)
        fault = self.faults.pop(0) if self.faults else None
        if isinstance(fault, Answer):
            return fault
        if call.path.split("/")[1] in self.down:
            return Answer("The service is overloaded", 503)
        service = getattr(self, "_" + call.path.split("/")[1].replace("-", "_"), None)
        right = service(call) if service else self.files.get(call.path, Answer("Not found", 404))
        return fault(right) if fault else right

    def _nyiso(self, call):
        name = call.path.rpartition("/")[2]
        if "isolf" in name:
            return self._new_york_forecasts(name)
        today = self.now.tz_convert("America/New_York").tz_localize(None).normalize()
        day = pd.Timestamp(name[:8])
        if day > today or (name.endswith(".csv") and (today - day).days >= 7):
            return Answer("<html>Not found</html>", 404)
        if name.endswith(".csv"):
            return Answer(self._new_york_day(day))
        content = io.BytesIO()
        with zipfile.ZipFile(content, "w") as archive:
            for member in pd.date_range(day, periods=day.days_in_month):
                if member < today:
                    archive.writestr(f"{member:%Y%m%d}palIntegrated.csv", self._new_york_day(member))
        return Answer(content.getvalue())

    def _new_york_day(self, day):
        hours = pd.date_range(day, day + pd.Timedelta(days=1), freq="h", tz="America/New_York", inclusive="left")
        lines = ['"Time Stamp","Time Zone","Name","PTID","Integrated Load"']
        for hour in self.published(hours, HOUR):
            stamp, load = f'"{hour:%m/%d/%Y %H:%M:%S}","{hour:%Z}"', true_load(hour)
            lines += [f'{stamp},"{zone}",61750,{load}' for zone in NEW_YORK_ZONES]
        return "\r\n".join(lines) + "\r\n"

    def _aemo(self, call):
        if "python" in call.headers["User-Agent"]:
            return Answer("Forbidden", 403)
        month, region = call.path.removesuffix(".csv").split("_")[-2:]
        first = pd.Timestamp(f"{month}01T00:00+10:00")
        if first >= self.now:
            return Answer("Not found", 404)
        step = pd.Timedelta(minutes=5 if month >= "202110" else 30)
        ends = pd.date_range(
            first + step, min(first + pd.DateOffset(months=1), self.now.tz_convert(first.tz)), freq=step
        )
        loads = [true_load(hour) for hour in (ends - step)[:: HOUR // step]]
        lines = ["REGION,SETTLEMENTDATE,TOTALDEMAND,RRP,PERIODTYPE"]
        for index, end in enumerate(ends.tz_localize(None).astype(str)):
            load = loads[index // (HOUR // step)] + (7 if index % 2 else -7)
            lines.append(f"{region},{end.replace('-', '/')},{load},41.5,TRADE")
        return Answer("\n".join(lines))

    def _eia(self, call):
        query = call.query
        if call.headers.get("X-Api-Key") != KEY:
            message = f"An invalid api_key was supplied: {call.headers.get('X-Api-Key')}"
            return Answer(json.dumps({"error": {"code": "API_KEY_INVALID", "message": message}}), 403)
        if "sub-ba" in call.path:
            parent = query["facets[parent][]"]
            series = [{"subba": code, "parent": parent} for code in SUBREGIONS.get(parent, [])]
            key, published = {"period", "subba", "parent"}, self.now - 30 * HOUR
        else:
            types = [query["facets[type][]"]] if "facets[type][]" in query else ["D", "DF", "NG", "TI"]
            series = [{"respondent": query["facets[respondent][]"], "type": kind} for kind in types]
            key, published = {"period", "respondent", "type"}, self.now
        ends = pd.date_range(utc(query["start"]), min(utc(query["end"]), published), freq="h")
        ends, value = self.published(ends - HOUR, HOUR) + HOUR, self.eias_load
        if query.get("facets[type][]") == "DF":  # of the sub-regions' sum; today's is out from 10:00 Eastern
            wall = self.now.tz_convert("America/New_York").tz_localize(None)
            published = (wall + 14 * HOUR).normalize().tz_localize("America/New_York").tz_convert("UTC")
            ends = pd.date_range(utc(query["start"]), min(utc(query["end"]), published), freq="h")
            count = len(SUBREGIONS[query["facets[respondent][]"]])

            def value(start):
                return count * operators_forecast(start)

        hours = [{"period": f"{end:%Y-%m-%dT%H}", "value": str(value(end - HOUR))} for end in ends]
        rows = [hour | own | {"value-units": "megawatthours"} for hour in hours for own in series]
        if {value for name, value in query.items() if name.endswith("[column]")} != key:
            random.Random(len(self.calls)).shuffle(rows)
        page = rows[int(query["offset"]) :][: min(int(query["length"]), 5000)]
        return Answer(json.dumps({"response": {"total": str(len(rows)), "data": page}, "request": {"api_key": KEY}}))

    def _entsoe(self, call):
        query = call.query
        if query["securityToken"] != KEY:
            return Answer(f"<html><body>Unauthorized token {query['securityToken']}</body></html>", 401)
        start, end = utc(query["periodStart"]), utc(query["periodEnd"])
        if end - start > pd.Timedelta(days=28):
            return Answer(acknowledgement("Provided time interval is larger than the maximum allowed period"), 400)
        hours, value = pd.date_range(start.floor("h"), end - pd.Timedelta(minutes=1), freq="h"), self.entsoes_forecast
        if query["processType"] == "A16":
            hours, value = self.published(hours, 2 * HOUR), true_load
        else:
            wall = self.now.tz_convert("Europe/Brussels").tz_localize(None)
            hours = hours[hours < (wall + (48 - self.entsoes_hour) * HOUR).normalize().tz_localize("Europe/Brussels")]
        if hours.empty or query["documentType"] != "A65":
            return Answer(acknowledgement("No matching data found for Data item ACTUAL_TOTAL_LOAD"))
        periods, starts_a_period = [], (hours.to_series().diff() != HOUR) | (hours == self.hourly_until)
        for _, run in hours.to_series().groupby(starts_a_period.cumsum()):
            per_hour = 1 if run.iloc[0] < self.hourly_until else 4
            points = {per_hour * index + 1: value(hour) for index, hour in enumerate(run)}
            periods.append((run.iloc[0], run.iloc[-1] + HOUR, f"PT{60 // per_hour}M", points))
        return Answer(load_document(*periods, curve="A03"))

    def _open_meteo(self, call):
        query, host = call.query, call.path.split("/")[2]
        first, last = utc(query["start_date"]), utc(query["end_date"]) + 23 * HOUR
        earliest = self.now - pd.Timedelta(days=93) if host == "api" else utc("1940-01-01")
        latest = self.now + pd.Timedelta(days=1 if host == "archive-api" else 16)
        if first < earliest or last > latest or call.path.endswith("/archive") != (host == "archive-api"):
            return Answer('{"error":true,"reason":"Parameter \'start_date\' is out of allowed range"}', 400)
        if host != "api" and not self.has_past_weather:
            return Answer('{"error":true,"reason":"The Professional plan is needed"}', 403)
        weight = max(1, (query["hourly"].count(",") + 1) / 10 * max(1, ((last - first).days + 1) / 14))
        call.cost = weight * (query["latitude"].count(",") + 1)
        if self.weather_calls_left <= 0:
            return Answer('{"error":true,"reason":"Hourly API request limit exceeded."}', 429)
        self.weather_calls_left -= call.cost
        assert (query["timezone"], query["timeformat"]) == ("GMT", "unixtime")
        times = list(range(int(first.timestamp()), int(last.timestamp()) + 1, 3600))
        since = self.archived_since.timestamp()
        places = []
        for latitude in map(float, query["latitude"].split(",")):
            hourly, units = {"time": times}, {"time": "unixtime"}
            truth = [true_weather(second, latitude) for second in times]
            for name in query["hourly"].split(","):
                variable, _, age = name.partition("_previous_day")
                units[name], error = WEATHER_UNITS[variable], int(age or 0) * self.age_error
                hourly[name] = [
                    None if age and at < since else value + error for at, value in zip(times, truth, strict=True)
                ]
            places.append(
                {"latitude": round(latitude), "utc_offset_seconds": 0, "hourly_units": units, "hourly": hourly}
            )
        return Answer(json.dumps(places if len(places) > 1 else places[0]))


def acknowledgement(text):
    return (
        '<Acknowledgement_MarketDocument xmlns="urn:iec62325.351:tc57wg16:451-1:acknowledgementdocument:7:0">'
        f"<Reason><code>999</code><text>{text}</text></Reason></Acknowledgement_MarketDocument>"
    )


def load_document(*periods, curve="A01"):
    """Each period is (start, end, resolution, {position: quantity})."""
    body = "".join(
        f"<Period><timeInterval><start>{start:%Y-%m-%dT%H:%MZ}</start><end>{end:%Y-%m-%dT%H:%MZ}</end></timeInterval>"
        f"<resolution>{resolution}</resolution>"
        + "".join(
            f"<Point><position>{at}</position><quantity>{value}</quantity></Point>" for at, value in points.items()
        )
        + "</Period>"
        for start, end, resolution, points in periods
    )
    return (
        '<GL_MarketDocument xmlns="urn:iec62325.351:tc57wg16:451-6:generationloaddocument:3:1"><TimeSeries>'
        f"<quantity_Measure_Unit.name>MAW</quantity_Measure_Unit.name><curveType>{curve}</curveType>{body}"
        "</TimeSeries></GL_MarketDocument>"
    )


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        url = urlsplit(self.path)
        answer = self.server.services.answer(Call(url.path, dict(parse_qsl(url.query)), self.headers))
        body = answer.body.encode() if isinstance(answer.body, str) else answer.body
        sent = self.server.services.now - self.server.services.clock_error
        usual = {"Content-Length": len(body), "Date": format_datetime(sent.tz_convert("UTC"))}
        headers = "".join(f"{name}: {value}\r\n" for name, value in (usual | answer.headers).items())
        message = (
            f"HTTP/1.0 {answer.status} Status\r\n{headers}\r\n".encode()
            + body[: len(body) // 2 if answer.cut else None]
        )
        with suppress(OSError):
            if not answer.drip:
                self.wfile.write(message)
                return
            for byte in message[:300]:
                self.wfile.write(bytes([byte]))
                time.sleep(0.02)
