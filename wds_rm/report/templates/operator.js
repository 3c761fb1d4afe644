// Fetches the page again every two seconds. The age is counted here, so it goes on rising if the server dies.
addEventListener("DOMContentLoaded", () => {
  const isServed = location.protocol !== "file:";
  const byId = (id) => document.getElementById(id);
  const now = () => Date.now() / 1000;
  let clockAhead = isServed ? now() - byId("live").dataset.servedAt : 0;

  function spell(seconds) {
    if (seconds < 120) return `${Math.floor(seconds)} s`;
    if (seconds < 7200) return `${Math.floor(seconds / 60)} min`;
    return seconds < 172800 ? `${Math.floor(seconds / 3600)} h` : `${Math.floor(seconds / 86400)} days`;
  }

  function showAge() {
    const { readAt, poll } = byId("live").dataset;
    const age = Math.max(now() - clockAhead - readAt, 0);
    if (readAt) byId("age").textContent = spell(age);
    byId("age-tile").classList.toggle("bad", !readAt || age > 3 * poll + 30);
  }

  function showSilence(isSilent) {
    byId("silent").hidden = !isSilent;
    document.body.classList.toggle("silent", isSilent && isServed);
  }

  async function refresh() {
    try {
      const answer = await fetch("/", { signal: AbortSignal.timeout(10000) });
      const fresh = new DOMParser().parseFromString(await answer.text(), "text/html").getElementById("live");
      clockAhead = now() - fresh.dataset.servedAt;
      byId("live").replaceWith(fresh);
      showSilence(false);
    } catch {
      showSilence(true);
    }
    showAge();
    setTimeout(refresh, 2000);
  }

  showAge();
  setInterval(showAge, 1000);
  if (isServed) setTimeout(refresh, 2000);
  else showSilence(true);
});
