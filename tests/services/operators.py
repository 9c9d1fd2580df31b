"""The operators' own sites, each with its lag, its limits and what it keeps."""

import json
import re
from base64 import b64encode
from email.utils import format_datetime

import pandas as pd
from services.replies import DAY, HOUR, KEY, Answer, operators_forecast, steps_of, zipped

from multiaplf.sources.services import timing

EASTERN, CENTRAL, MARKET = "America/New_York", "America/Chicago", "Etc/GMT-10"
MINUTE = pd.Timedelta(minutes=1)
NOT_FOUND = Answer("<html>Not found</html>", 404)
NEW_YORK = "Capitl,Centrl,Dunwod,Genese,Hud Vl,Longil,Mhk Vl,Millwd,N.Y.C.,North,West"
NEW_ENGLAND = "MAINE,NEWHAMPSHIRE,VERMONT,CONNECTICUT,RHODEISLAND,SEMASS,WCMASS,NEMASSBOST"
PJM_FEEDS = {
    "inst_load": (
        "datetime_beginning_utc,area,instantaneous_load",
        "AE,AEP,APS,ATSI,BC,COMED,DAYTON,DEOK,DOM,DPL,DUQ,EKPC,JC,ME,PE,PEP,PJM RTO,PL,PN,PS,RECO,UG",
    ),
    "load_frcstd_7_day": (
        "forecast_datetime_beginning_utc,forecast_area,forecast_load_mw,evaluated_at_datetime_utc",
        "AE/MIDATL,AEP,AP,ATSI,BG&E/MIDATL,COMED,DAYTON,DEOK,DOMINION,DP&L/MIDATL,DUQUESNE,EKPC,JCP&L/MIDATL,"
        "METED/MIDATL,MID_ATLANTIC_REGION,PECO/MIDATL,PENELEC/MIDATL,PEPCO/MIDATL,PPL/MIDATL,PSE&G/MIDATL,"
        "RECO/MIDATL,RTO_COMBINED,UGI/MIDATL",
    ),
    "load_frcstd_hist": (
        "forecast_hour_beginning_utc,forecast_area,forecast_load_mw,evaluated_at_utc",
        "AEP,APS,ATSI,COMED,DAY,DEOK,DOM,DUQ,EKPC,MIDATL,RTO",
    ),
}
TEXAS_LOADS = "COAST,EAST,FAR_WEST,NORTH,NORTH_C,SOUTHERN,SOUTH_C,WEST,TOTAL"
TEXAS_FORECASTS = "Coast,East,FarWest,North,NorthCentral,SouthCentral,Southern,West,SystemTotal"
REGIONS = ("NSW1", "QLD1", "SA1", "TAS1", "VIC1")


def local(day, time, zone):
    return pd.Timestamp(f"{day:%Y-%m-%d} {time}", tz=zone)


class Operators:
    """Part of `Services`, whose clock and faults it shares."""

    def today(self, zone):
        return self.now.tz_convert(zone).tz_localize(None).normalize()

    def _new_york_forecasts(self, name):
        def posted(day):
            return local(day - DAY, "07:45", EASTERN)

        def text(day):
            lines = ['"Time Stamp",' + ",".join(f'"{zone}"' for zone in NEW_YORK.split(",")) + ',"NYISO"']
            for hour in steps_of(day, EASTERN, 6):
                lines.append(f'"{hour:%m/%d/%Y %H:%M}"' + f",{operators_forecast(hour)}" * 11 + ",99999")
            return "\n".join(lines)

        day = pd.Timestamp(name[:8])
        if posted(day) > self.now:
            return NOT_FOUND
        if name.endswith(".csv"):
            return Answer(text(day), headers={"Last-Modified": format_datetime(posted(day).tz_convert("UTC"))})
        days = {
            f"{d:%Y%m%d}isolf.csv": d for d in pd.date_range(day, periods=day.days_in_month) if posted(d) <= self.now
        }
        return Answer(zipped({n: text(d) for n, d in days.items()}, {n: posted(d) for n, d in days.items()}))

    def _isone(self, call):
        if call.headers.get("Authorization") != "Basic " + b64encode(f"desk:{KEY}".encode()).decode():
            return Answer(f"Not {call.headers.get('Authorization')}", 401)
        if call.headers["Accept"] != "application/json":
            return Answer("<isone_web_services/>")
        day, zones = pd.Timestamp(re.search(r"\d{8}", call.path)[0]), list(enumerate(NEW_ENGLAND.split(","), 4001))
        if "forecast" in call.path:
            issues = [local(day - back * DAY, time, EASTERN) for back in range(3) for time in ("09:30", "13:00")]
            records = [
                {"BeginDate": hour.isoformat(), "CreationDate": at.isoformat(), "LoadMw": operators_forecast(hour)}
                for hour in steps_of(day, EASTERN)
                for at in issues
                if at <= self.now
            ]
            rows = [record | {"ReliabilityRegion": f".Z.{zone}"} for record in records for _, zone in zones]
            return Answer(json.dumps({"ReliabilityRegionLoadForecasts": {"ReliabilityRegionLoadForecast": rows}}))
        records = [
            {"interval_begin_date": at.isoformat(timespec="milliseconds"), "estimated_load_mw": self.load(at)}
            for at in self.published(steps_of(day, EASTERN, step="5min"), 8 * MINUTE)
        ]
        rows = [record | {"load_zone_id": number} for record in records for number, _ in zones]
        inner = {"five_min_estimated_zonal_loads": {"five_min_estimated_zonal_load": rows}} if rows else {}
        return Answer(json.dumps({"isone_web_services": inner}))

    def _pjm(self, call):
        if call.headers.get("Ocp-Apim-Subscription-Key") != KEY:
            return Answer('{"statusCode": 401, "message": "Access denied"}', 401)
        self.pjm_calls = [at for at in self.pjm_calls if at > timing.monotonic() - 60] + [timing.monotonic()]
        if self.keeps_limits and len(self.pjm_calls) > 6:
            self.over_limit += 1
            return Answer('{"statusCode": 429}', 429)
        feed = call.path.rpartition("/")[2]
        fields, areas = (names.split(",") for names in PJM_FEEDS[feed])
        assert set(call.query["fields"].split(",")) == set(fields)
        first, last = map(pd.Timestamp, call.query[fields[0].replace("_utc", "_ept")].split("to"))
        step = "5min" if feed == "inst_load" else "h"
        stamps = pd.date_range(first.floor("h"), last + 6 * HOUR, freq=step, tz="UTC")
        wall = stamps.tz_convert(EASTERN).tz_localize(None)
        rows = list(self._pjm_rows(feed, stamps[(wall >= first) & (wall <= last)]))
        start = int(call.query["startRow"]) - 1
        items = [
            dict(zip(fields, (at, area, _pjm_share(area, value), *issued), strict=True))
            for at, value, *issued in rows
            for area in areas
        ]
        return Answer(json.dumps({"items": items[start:][: int(call.query["rowCount"])], "totalRows": len(items)}))

    def _pjm_rows(self, feed, stamps):
        def text(at):
            return at.tz_convert(None).isoformat()

        if feed == "inst_load":
            for at in self.published(stamps[stamps >= self.now - 30 * DAY], MINUTE):
                yield text(at + pd.Timedelta(seconds=at.minute % 3 - 1)), self.load(at)
        elif feed == "load_frcstd_7_day":
            issued = (self.now - 15 * MINUTE).floor("30min") + 15 * MINUTE
            for at in stamps.intersection(steps_of(self.today(EASTERN), EASTERN, 7).tz_convert("UTC")):
                yield text(at), operators_forecast(at), text(issued)
        else:
            for at in stamps:
                day = at.tz_convert(EASTERN).tz_localize(None)
                for issued in (local(day - back * DAY, "09:45", EASTERN) for back in (0, 1)):
                    if issued <= min(at, self.now):
                        yield text(at), operators_forecast(at), text(issued)

    def _ercot(self, call):
        today = self.today(CENTRAL)
        if call.path.endswith(".html"):
            day = pd.Timestamp(call.path.rpartition("/")[2][:8])
            if not today - DAY <= day <= today:
                return NOT_FOUND
            rows = [["Oper Day", "Hour Ending", *TEXAS_LOADS.split(",")]] + [
                [f"{at:%m/%d/%Y}", f"{at.hour + 1:02}00" + " *" * at.fold, *[f"{self.load(at):.2f}"] * 9]
                for at in self.published(steps_of(day, CENTRAL), 80 * MINUTE)
            ]
            table = "".join("<tr>" + "".join(f'<td class="c">{cell}</td>' for cell in row) + "</tr>\n" for row in rows)
            return Answer(f"<!DOCTYPE html><html><body><table>{table}</table></body></html>")
        if report := call.query.get("reportTypeId"):
            if report == "13101":
                posted = [local(today - back * DAY, "05:50", CENTRAL) for back in range(31)]
            else:
                posted = pd.date_range(end=self.now.floor("h"), periods=7 * 24, freq="h") + 30 * MINUTE
            documents = [
                {"DocID": f"{report}-{at.value}-{kind}", "PublishDate": at.tz_convert(CENTRAL).isoformat()}
                | {"ConstructedName": f"cdr.000{report}_{kind}.zip"}
                for at in posted
                for kind in ("csv", "xml")
                if at <= self.now
            ]
            return Answer(json.dumps({"ListDocsByRptTypeRes": {"DocumentList": [{"Document": d} for d in documents]}}))
        report, moment, kind = call.query["doclookupId"].split("-")
        day = pd.Timestamp(int(moment), tz=CENTRAL).tz_localize(None).normalize()
        if report == "13101":
            head, value = f"OperDay,HourEnding,{TEXAS_LOADS},DSTFlag", self.load
            hours = self.published(steps_of(day - DAY, CENTRAL), HOUR)
        else:
            head, value = f"DeliveryDate,HourEnding,{TEXAS_FORECASTS},DSTFlag", operators_forecast
            hours = steps_of(day, CENTRAL, 8)
        lines = [f"{at:%m/%d/%Y},{at.hour + 1}:00,{f'{value(at)},' * 9}{'NY'[at.fold]}" for at in hours]
        return Answer(zipped({f"report.{kind}": "\n".join([head, *lines]) if kind == "csv" else "<xml/>"}))

    def _elexon(self, call):
        half, query = 30 * MINUTE, call.query

        def row(start, published, **value):
            return {
                "startTime": f"{start:%Y-%m-%dT%H:%M:%SZ}",
                "publishTime": f"{published:%Y-%m-%dT%H:%M:%SZ}",
            } | value

        if call.path.endswith("/demand/outturn"):
            first, last = (pd.Timestamp(query[f"settlementDate{edge}"]) for edge in ("From", "To"))
            starts = steps_of(first, "Europe/London", (last - first).days + 1, half).tz_convert("UTC")
            rows = [row(at, at + half, initialDemandOutturn=self.load(at)) for at in self.published(starts, half)]
            return Answer(json.dumps({"data": rows}))
        first, last = (pd.Timestamp(query[f"publishDateTime{edge}"]) for edge in ("From", "To"))
        if last - first > DAY or not call.path.endswith("/datasets/NDF"):
            return Answer('{"title": "One or more validation errors occurred."}', 400)
        # The morning's issue reaches over tomorrow; the others, here every three hours, only some hours ahead.
        rows = [
            row(at, issued, demand=operators_forecast(at) + (is_mornings and at - issued < 8 * HOUR))
            for issued in pd.date_range(first.floor("D") + 105 * MINUTE, min(last, self.now), freq="3h")
            for is_mornings in [issued.hour == 4]
            for at in pd.date_range(issued.ceil(half), periods=96 if is_mornings else 12, freq=half)
            if issued >= first
        ]
        return Answer(json.dumps({"data": rows[::-1]}))

    def _nemweb(self, call):
        folder, _, name = call.path.rpartition("/")
        if (folder, self.now) not in self.listings:
            self.listings[folder, self.now] = self._nemweb_files(folder.removeprefix("/nemweb/"))
        files = self.listings[folder, self.now]
        if not name:
            links = "".join(f'<A HREF="{folder}/{each}">{each}</A><br>' for each in files)
            return Answer(f"<html><body><pre>{links}</pre></body></html>") if files else NOT_FOUND
        return Answer(files[name]()) if name in files else NOT_FOUND

    def _nemweb_files(self, folder):
        """How to make each, by name."""
        now, half = self.now.tz_convert(MARKET), 30 * MINUTE

        def actuals(first, count):
            starts = self.published(pd.date_range(first, periods=count, freq=half), half)
            return _report("ACTUAL,3", "OPERATIONAL_DEMAND", starts, self.load)

        def daily(days):
            name = "PUBLIC_ACTUAL_OPERATIONAL_DEMAND_DAILY_{:%Y%m%d}_{:%Y%m%d}044000.zip".format
            out = (day for day in days if day + DAY + 280 * MINUTE <= now)
            return {name(day, day + DAY): lambda day=day: actuals(day + 4 * HOUR, 48) for day in out}

        def forecasts(runs):
            def make(run):
                starts = pd.date_range(run, periods=3 * 48, freq=half)
                return _report("FORECAST,1", "OPERATIONAL_DEMAND_POE50", starts, operators_forecast)

            name = "PUBLIC_FORECAST_OPERATIONAL_DEMAND_HH_{:%Y%m%d%H%M}_{:%Y%m%d%H%M%S}.zip".format
            return {name(run + half, run + MINUTE): lambda run=run: make(run) for run in runs if run + MINUTE <= now}

        def bundle(files):
            return lambda: zipped({name: make() for name, make in files.items()})

        today = now.normalize()
        match folder.replace("Reports/", "").replace("Operational_Demand/", ""):
            case "Current/ACTUAL_DAILY":
                return daily(pd.date_range(end=today, periods=60))
            case "Current/ACTUAL_HH":
                name = "PUBLIC_ACTUAL_OPERATIONAL_DEMAND_HH_{0:%Y%m%d%H%M}_{0:%Y%m%d%H%M}07.zip".format
                ends = pd.date_range(end=now.floor(half), periods=4 * 48, freq=half)
                return {name(end): lambda end=end: actuals(end - half, 1) for end in ends}
            case "Current/FORECAST_HH":
                return forecasts(pd.date_range(end=now.floor(half), periods=14 * 48, freq=half))
            case "Archive/ACTUAL_DAILY":
                months = pd.date_range(end=today - 35 * DAY, periods=12, freq="MS")
                name = "PUBLIC_ACTUAL_OPERATIONAL_DEMAND_DAILY_{:%Y%m%d}.zip".format
                return {name(m): bundle(daily(pd.date_range(m, periods=m.days_in_month))) for m in months}
            case "Archive/FORECAST_HH":
                weeks = pd.date_range(end=today - 7 * DAY, periods=5, freq="W")
                name = "PUBLIC_FORECAST_OPERATIONAL_DEMAND_HH_{:%Y%m%d}.zip".format
                return {name(w): bundle(forecasts(pd.date_range(w + 4.5 * HOUR, periods=28, freq="6h"))) for w in weeks}
        month = pd.Timestamp("{}-{}-01".format(*re.search(r"MMSDM_(\d+)_(\d+)", folder).groups()), tz=MARKET)
        name = f"PUBLIC_ARCHIVE%2523DEMANDOPERATIONALACTUAL%2523FILE01%2523{month:%Y%m}010000.zip"
        return {name: lambda: actuals(month, 48 * month.days_in_month)} if month < today - 60 * DAY else {}


def _pjm_share(area, value):
    """UGI is published apart from PL, of which it is a part."""
    return 30 if area.startswith("UG") else value - 30 * (area in ("PL", "PPL/MIDATL"))


def _report(table, field, starts, value):
    lines = ["C,NEMP.WORLD", f"I,OPERATIONAL_DEMAND,{table},REGIONID,INTERVAL_DATETIME,{field},LASTCHANGED"]
    for start in starts:
        rest = f'"{start + 30 * MINUTE:%Y/%m/%d %H:%M:%S}",{value(start)},'
        lines += [f"D,OPERATIONAL_DEMAND,{table},{region},{rest}" for region in REGIONS]
    return zipped({"REPORT.CSV": "\r\n".join([*lines, f'C,"END OF REPORT",{len(lines) + 1}', ""])})
