"use strict";
const tracks = [...document.querySelectorAll("#player audio")];
const choices = [...document.querySelectorAll("#player input[type=radio]")];
const byId = (id) => document.getElementById(id);
const [play, seek, clock, place] = ["play", "seek", "clock", "place"].map(byId);
let current = tracks[0];

function show() {
  const length = current.duration || 0;
  play.textContent = current.paused ? "Play" : "Pause";
  seek.max = length;
  seek.value = current.currentTime;
  clock.value = `${current.currentTime.toFixed(1)} / ${length.toFixed(1)} s`;
}

// A quick switch aborts the play() before it, which is no error.
const start = () => current.play().catch(show);
const toggle = () => (current.paused ? start() : current.pause());

// Each place to listen at has a track for every choice.
function choose(index) {
  const previous = current;
  const next = tracks[(place?.selectedIndex ?? 0) * choices.length + index];
  if (!choices[index] || next === previous) return;
  const playing = !previous.paused;
  previous.pause();
  current = next;
  current.preload = "auto";
  current.currentTime = previous.currentTime;
  choices[index].checked = true;
  if (playing) start();
  show();
}

for (const name of ["play", "pause", "timeupdate", "loadedmetadata"]) {
  tracks.forEach((track) => track.addEventListener(name, show));
}
choices.forEach((choice, index) => choice.addEventListener("change", () => choose(index)));
place?.addEventListener("change", () => choose(choices.findIndex((choice) => choice.checked)));
play.addEventListener("click", toggle);
seek.addEventListener("input", () => (current.currentTime = Number(seek.value)));
document.addEventListener("keydown", (event) => {
  if (event.ctrlKey || event.metaKey || event.altKey) return;
  if (event.key === " " && !event.target.matches("button, summary, select")) {
    event.preventDefault();
    toggle();
  } else if (/^[1-9]$/.test(event.key)) {
    choose(Number(event.key) - 1);
  }
});
show();
