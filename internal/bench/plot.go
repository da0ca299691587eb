package bench

import (
	"fmt"
	"html"
	"math"
	"slices"
	"strings"

	"github.com/dustin/go-humanize"
)

// Plot is the time of a command, or a rate, against one parameter.
type Plot struct {
	Name   string    `json:"name"`
	Title  string    `json:"title"`
	Axis   string    `json:"axis"`
	Series []*Series `json:"series"`
	// ofRates says that the points have rates and no times.
	ofRates bool
}

// Series is one line of a plot.
type Series struct {
	Name   string  `json:"name"`
	Points []Point `json:"points"`
}

// Point is one median.
type Point struct {
	X       float64 `json:"x"`
	Seconds float64 `json:"seconds,omitempty"`
	Rate    float64 `json:"bytes_per_second,omitempty"`
}

func (r *Report) plot(name, title, axis string) *Plot {
	i := slices.IndexFunc(r.Plots, func(p *Plot) bool { return p.Name == name })
	if i < 0 {
		i, r.Plots = len(r.Plots), append(r.Plots, &Plot{Name: name, Title: title, Axis: axis})
	}
	return r.Plots[i]
}

func (r *Report) ratePlot(name, title, axis string) *Plot {
	p := r.plot(name, title, axis)
	p.ofRates = true
	return p
}

func (p *Plot) add(name string, point Point) {
	i := slices.IndexFunc(p.Series, func(s *Series) bool { return s.Name == name })
	if i < 0 {
		i, p.Series = len(p.Series), append(p.Series, &Series{Name: name})
	}
	p.Series[i].Points = append(p.Series[i].Points, point)
}

// The picture's size, and the edges of the area within its axes.
const width, height, left, right, top, bottom = 400, 280, 62, 372, 68, 236

// scale maps values to a stretch of the picture.
type scale struct {
	least, most, from, to float64
	isLogarithmic         bool
}

func (s scale) at(v float64) float64 {
	if s.isLogarithmic {
		return s.from + (s.to-s.from)*math.Log(v/s.least)/math.Log(s.most/s.least)
	}
	return s.from + (s.to-s.from)*(v-s.least)/(s.most-s.least)
}

func (p *Plot) value(point Point) float64 {
	if p.ofRates {
		return point.Rate
	}
	return point.Seconds
}

// ticks returns the values of the grid's lines, which take in all points: powers of ten for times, and even steps from 0 for rates.
func (p *Plot) ticks() (ticks []float64) {
	var values []float64
	for _, series := range p.Series {
		for _, point := range series.Points {
			values = append(values, p.value(point))
		}
	}
	highest := int(math.Floor(math.Log10(slices.Max(values))))
	if p.ofRates {
		for tick := 0.0; len(ticks) == 0 || ticks[len(ticks)-1] < slices.Max(values); tick += math.Pow10(highest) / 2 {
			ticks = append(ticks, tick)
		}
		return ticks
	}
	for power := int(math.Floor(math.Log10(slices.Min(values)))); power <= highest+1; power++ {
		ticks = append(ticks, math.Pow10(power))
	}
	return ticks
}

func (p *Plot) tickText(tick float64) string {
	if p.ofRates {
		return fmt.Sprintf("%.4g MB/s", tick/1e6)
	}
	return secondsText(tick)
}

// SVG draws the plot. For times both axes are logarithmic.
func (p *Plot) SVG() string {
	first, ticks := p.Series[0].Points, p.ticks()
	x := scale{least: first[0].X, most: first[len(first)-1].X, from: left, to: right, isLogarithmic: !p.ofRates}
	y := scale{least: ticks[0], most: ticks[len(ticks)-1], from: bottom, to: top, isLogarithmic: !p.ofRates}

	var b strings.Builder
	text := func(x, y float64, attributes, words string) {
		fmt.Fprintf(&b, `<text x="%.0f" y="%.0f" %s>%s</text>`+"\n", x, y, attributes, html.EscapeString(words))
	}
	fmt.Fprintf(&b, `<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d" font-family="sans-serif" font-size="12">
<rect width="100%%" height="100%%" fill="white"/>`+"\n", width, height)
	text(left, 20, `font-size="14" font-weight="bold"`, p.Title)
	text((left+right)/2, height-8, `text-anchor="middle"`, p.Axis)
	for _, tick := range ticks {
		fmt.Fprintf(&b, `<path d="M%d %.1fH%d" stroke="#ddd"/>`+"\n", left, y.at(tick), right)
		text(left-4, y.at(tick)+4, `text-anchor="end" font-size="11"`, p.tickText(tick))
	}
	for _, point := range first {
		text(x.at(point.X), bottom+18, `text-anchor="middle"`, humanize.Comma(int64(point.X)))
	}
	for i, series := range p.Series {
		colour, line := []string{"#c0562b", "#1f6fb4", "#e8a33d", "#5fb8c9"}[i%4], ""
		text(left+160*float64(i%2), 40+15*float64(i/2), `fill="`+colour+`"`, "● "+series.Name)
		for _, point := range series.Points {
			line += fmt.Sprintf("%.1f,%.1f ", x.at(point.X), y.at(p.value(point)))
			fmt.Fprintf(&b, `<circle cx="%.1f" cy="%.1f" r="3" fill="%s"/>`+"\n", x.at(point.X), y.at(p.value(point)), colour)
		}
		fmt.Fprintf(&b, `<polyline points="%s" fill="none" stroke="%s" stroke-width="2"/>`+"\n", line, colour)
	}
	return b.String() + "</svg>\n"
}
