"use strict";
const byId = (id) => document.getElementById(id);
const [audio, pane, axis] = [document.querySelector("audio"), byId("window"), byId("axis")];
const duration = Number(axis.dataset.duration);
const WIDEST_PIXELS = 16e6; // browsers lay out little more
let stopAt = Infinity;

const perSecond = () => axis.offsetWidth / duration;
const startOf = (label) => (parseFloat(label.style.left) * duration) / 100;

function drawRuler() {
  const steps = [0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 30, 60, 300, 600, 1800];
  const step = steps.find((one) => one * perSecond() >= 70) ?? 3600;
  const ticks = [];
  const last = Math.min((pane.scrollLeft + pane.clientWidth) / perSecond(), duration);
  for (let count = Math.floor(pane.scrollLeft / perSecond() / step); count * step <= last; count++) {
    const tick = document.createElement("span");
    tick.style.left = `${(100 * count * step) / duration}%`;
    tick.textContent = Number((count * step).toFixed(2));
    ticks.push(tick);
  }
  byId("ruler").replaceChildren(...ticks);
}

function zoom(pixelsASecond, centre = (pane.scrollLeft + pane.clientWidth / 2) / perSecond()) {
  const width = Math.min(Math.min(pixelsASecond, 5000) * duration, WIDEST_PIXELS);
  axis.style.width = `max(100%, ${width}px)`;
  pane.scrollLeft = centre * perSecond() - pane.clientWidth / 2;
  drawRuler();
}

function follow() {
  if (audio.currentTime >= stopAt) audio.pause();
  const at = audio.currentTime * perSecond();
  byId("cursor").style.left = `${(100 * audio.currentTime) / duration}%`;
  if (at < pane.scrollLeft || at > pane.scrollLeft + pane.clientWidth) pane.scrollLeft = at - 60;
  if (!audio.paused) requestAnimationFrame(follow);
}

function play(label) {
  audio.currentTime = startOf(label);
  stopAt = startOf(label) + (parseFloat(label.style.width) * duration) / 100;
  audio.play().catch(() => {}); // a later click may interrupt it
}

axis.addEventListener("click", (event) => {
  if (event.target.matches(".tier span")) return play(event.target);
  stopAt = Infinity;
  audio.currentTime = (event.clientX - axis.getBoundingClientRect().left) / perSecond();
});
document.addEventListener("keydown", (event) => {
  if (event.key !== " " || event.target === audio) return;
  event.preventDefault();
  audio.paused ? audio.play() : audio.pause();
});
audio.addEventListener("play", follow);
audio.addEventListener("seeked", () => audio.paused && follow());
audio.addEventListener("pause", () => (stopAt = Infinity));
pane.addEventListener("scroll", drawRuler);
window.addEventListener("resize", drawRuler);
byId("in").onclick = () => zoom(2 * perSecond());
byId("out").onclick = () => zoom(perSecond() / 2);
byId("all").onclick = () => zoom(0);

const doubtful = [...document.querySelectorAll(".doubtful")];
byId("next").hidden = !doubtful.length;
byId("next").onclick = () => play(doubtful.find((one) => startOf(one) > audio.currentTime - 0.001) ?? doubtful[0]);
zoom(350, 0);
