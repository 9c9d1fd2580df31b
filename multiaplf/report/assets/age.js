// A file may be opened, or left open, long after it was written. It then says so, and is no longer green.

function checkAge() {
  const { written, expires, due } = document.body.dataset;
  if (!expires || Date.now() < Date.parse(expires)) return;
  const hours = Math.floor((Date.now() - Date.parse(written)) / 3600000);
  const age = new Intl.RelativeTimeFormat("en").format(...(hours < 48 ? [-hours, "hour"] : [-Math.floor(hours / 24), "day"]));
  const section = document.getElementById("attention");
  section.className = "troubled";
  section.querySelector("h2").textContent = "This page is out of date";
  document.getElementById("age")?.remove();
  const textContent = `It was written ${hours ? age : "within the hour"}, and a newer forecast was due at ${due}. Reload it; if nothing changes, check the scheduler.`;
  section.querySelector("ul").prepend(Object.assign(document.createElement("li"), { id: "age", textContent }));
}

checkAge();
setInterval(checkAge, 60000);
