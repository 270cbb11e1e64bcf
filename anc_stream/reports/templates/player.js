"use strict";
const tracks = [...document.querySelectorAll("#player audio")];
const choices = [...document.querySelectorAll("#player input[type=radio]")];
const [play, seek, clock] = ["play", "seek", "clock"].map((id) => document.getElementById(id));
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

function choose(index) {
  const previous = current;
  if (!tracks[index] || tracks[index] === previous) return;
  const playing = !previous.paused;
  previous.pause();
  current = tracks[index];
  current.currentTime = previous.currentTime;
  choices[index].checked = true;
  if (playing) start();
  show();
}

for (const name of ["play", "pause", "timeupdate", "loadedmetadata"]) {
  tracks.forEach((track) => track.addEventListener(name, show));
}
choices.forEach((choice, index) => choice.addEventListener("change", () => choose(index)));
play.addEventListener("click", toggle);
seek.addEventListener("input", () => (current.currentTime = Number(seek.value)));
document.addEventListener("keydown", (event) => {
  if (event.ctrlKey || event.metaKey || event.altKey) return;
  if (event.key === " " && event.target !== play) {
    event.preventDefault();
    toggle();
  } else if (/^[1-9]$/.test(event.key)) {
    choose(Number(event.key) - 1);
  }
});
show();
