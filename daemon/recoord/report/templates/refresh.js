// Swap in only the parts that have changed, so that scroll positions, selections and the plot stay put.
async function refresh() {
  let answered = false;
  try {
    const response = await fetch(location.href, { signal: AbortSignal.timeout(8000) });
    const fresh = new DOMParser().parseFromString(await response.text(), "text/html");
    for (const id of ["summary", "readiness", "feeders", "feeder", "plot", "margins", "decisions"]) {
      const [shown, latest] = [document.getElementById(id), fresh.getElementById(id)];
      if (shown.innerHTML !== latest.innerHTML) shown.replaceWith(latest);
    }
    answered = true;
  } catch {
    // The banner says so.
  }
  document.getElementById("stale").hidden = answered;
  setTimeout(refresh, 2000);
}
setTimeout(refresh, 2000);
