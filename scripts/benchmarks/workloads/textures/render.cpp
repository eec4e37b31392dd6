/*
 * A small ray tracer, which renders an airfield of parked aircraft and prints a checksum of the
 * frames. Embree finds the hits. OpenImageIO's TextureSystem does all reading of textures, a tile
 * at a time, when a ray needs it. make_scene.py describes the scene's files.
 *
 * The checksum and the tiles read depend on the order of floating-point operations and of random
 * draws.
 */
#include <Imath/ImathVec.h>
#include <OpenImageIO/imageio.h>
#include <OpenImageIO/texture.h>
#include <embree3/rtcore.h>

#include <algorithm>
#include <array>
#include <cinttypes>
#include <cmath>
#include <err.h>
#include <fstream>
#include <random>
#include <string>
#include <vector>

namespace
{

using Texture = OIIO::ustring;
using Vector = Imath::V3f;
using Colour = Imath::V3f;

/* The airfield is a square of cells, each with one aircraft and one kind of ground. */
constexpr int FIELD_SIDE = 8, AIRCRAFT = FIELD_SIDE * FIELD_SIDE;
constexpr float CELL_M = 14;

/* The first slots of a livery have normal maps, which are its last slots. */
constexpr int SLOTS = 11, NORMAL_MAPS = 3;

constexpr int SHOTS = 4, FRAMES_PER_SHOT = 3;
constexpr int WIDTH = 384, HEIGHT = 224, BUCKET_SIDE = 32;
constexpr float PIXEL_ANGLE = .8f / WIDTH;
/* Textures have the detail of a frame this many times as wide, which is sampled sparsely. */
constexpr float DETAIL = 5;
constexpr float TEXTURE_CACHE_MB = 256, FAR_M = 1e9f, NEAR_M = 1e-3f;
constexpr int OPEN_TEXTURES = 500;

constexpr uint64_t FNV_BASIS = 14695981039346656037u, FNV_PRIME = 1099511628211u;

/* As in c172p.tri. */
struct Triangle {
	Vector corners[3];
	Imath::V2f uv[3];
	int32_t slot;
};
static_assert(sizeof(Triangle) == 64);

using Livery = std::array<Texture, SLOTS>;

struct Scene {
	std::vector<Livery> liveries;
	std::vector<Texture> grounds;
	std::vector<Triangle> aircraft;
	float ground_y = FAR_M;
};

/* A cone, whose width at a surface chooses the level of the MIP map. */
struct Ray {
	Vector origin, direction;
	float width, spread;
	bool bounced;
};

struct Surface {
	Colour colour;
	Vector normal;
};

void read_textures(const std::string &folder, Scene &scene)
{
	std::ifstream listing(folder + "scene.txt");
	std::string kind, name;

	while (listing >> kind) {
		if (kind == "G") {
			listing >> name;
			scene.grounds.emplace_back(folder + name);
			continue;
		}
		for (Texture &texture : scene.liveries.emplace_back()) {
			listing >> name;
			texture = Texture(folder + name);
		}
	}
	if (scene.liveries.empty() || scene.grounds.empty())
		errx(1, "%sscene.txt is missing, or lacks liveries or ground", folder.c_str());
}

void read_aircraft(const std::string &path, Scene &scene)
{
	std::ifstream mesh(path, std::ios::binary | std::ios::ate);

	if (!mesh)
		err(1, "%s", path.c_str());
	scene.aircraft.resize(mesh.tellg() / sizeof(Triangle));
	mesh.seekg(0);
	if (!mesh.read(reinterpret_cast<char *>(scene.aircraft.data()),
		       scene.aircraft.size() * sizeof(Triangle)))
		errx(1, "cannot read %s", path.c_str());
	for (const Triangle &triangle : scene.aircraft)
		for (const Vector &corner : triangle.corners)
			scene.ground_y = std::min(scene.ground_y, corner.y);
}

Vector cell_centre(int cell)
{
	return Vector((cell % FIELD_SIDE + .5f) * CELL_M, 0, (cell / FIELD_SIDE + .5f) * CELL_M);
}

RTCScene build_aircraft(RTCDevice device, const std::vector<Triangle> &triangles)
{
	RTCScene aircraft = rtcNewScene(device);
	RTCGeometry mesh = rtcNewGeometry(device, RTC_GEOMETRY_TYPE_TRIANGLE);
	size_t corners = 3 * triangles.size();
	auto *vertices = static_cast<Vector *>(rtcSetNewGeometryBuffer(
		mesh, RTC_BUFFER_TYPE_VERTEX, 0, RTC_FORMAT_FLOAT3, sizeof(Vector), corners));
	auto *indices = static_cast<unsigned *>(
		rtcSetNewGeometryBuffer(mesh, RTC_BUFFER_TYPE_INDEX, 0, RTC_FORMAT_UINT3,
					3 * sizeof(unsigned), triangles.size()));

	for (size_t i = 0; i < corners; i++) {
		vertices[i] = triangles[i / 3].corners[i % 3];
		indices[i] = i;
	}
	rtcCommitGeometry(mesh);
	rtcAttachGeometry(aircraft, mesh);
	rtcCommitScene(aircraft);
	return aircraft;
}

/* An instance's number is that of its cell. */
RTCScene build_airfield(const std::vector<Triangle> &triangles)
{
	RTCDevice device = rtcNewDevice("threads=1");
	RTCScene aircraft = build_aircraft(device, triangles), airfield = rtcNewScene(device);

	for (int cell = 0; cell < AIRCRAFT; cell++) {
		Vector centre = cell_centre(cell);
		float transform[12] = { 1, 0, 0, centre.x, 0, 1, 0, 0, 0, 0, 1, centre.z };
		RTCGeometry instance = rtcNewGeometry(device, RTC_GEOMETRY_TYPE_INSTANCE);

		rtcSetGeometryInstancedScene(instance, aircraft);
		rtcSetGeometryTransform(instance, 0, RTC_FORMAT_FLOAT3X4_ROW_MAJOR, transform);
		rtcCommitGeometry(instance);
		rtcAttachGeometryByID(airfield, instance, cell);
	}
	rtcCommitScene(airfield);
	return airfield;
}

OIIO::TextureSystem *new_texture_system()
{
	OIIO::attribute("threads", 1);
	OIIO::TextureSystem *textures = OIIO::TextureSystem::create();

	textures->attribute("gray_to_rgb", 1);
	textures->attribute("max_open_files", OPEN_TEXTURES);
	textures->attribute("max_memory_MB", TEXTURE_CACHE_MB);
	return textures;
}

/* What it takes from Embree and OpenImageIO lives until the process ends. */
struct Renderer {
	const Scene &scene;
	OIIO::TextureSystem *textures;
	RTCScene airfield;
	std::mt19937 generator;
	uint64_t checksum = FNV_BASIS;

	float uniform();
	int popular_rank();
	Colour sample(Texture texture, float s, float t, float width) const;
	RTCRayHit intersect(const Ray &ray) const;
	Surface aircraft_surface(const Ray &ray, const RTCHit &hit, float width) const;
	Surface ground_surface(const Ray &ray, Vector point, float width) const;
	Vector scatter(Vector normal);
	Colour trace(const Ray &ray);
	void add_pixel(Colour colour);
	void render_frame(Vector eye, Vector forward);
	void render_shot();
};

/* In [0, 1). The standard's distributions differ between libraries. */
float Renderer::uniform()
{
	return (generator() >> 8) / float(1 << 24);
}

/* An aircraft's rank, from 0, by Zipf's law. */
int Renderer::popular_rank()
{
	float total = 0;

	for (int rank = 0; rank < AIRCRAFT; rank++)
		total += 1.f / (rank + 1);
	float left = uniform() * total;

	for (int rank = 0; rank < AIRCRAFT - 1; rank++) {
		left -= 1.f / (rank + 1);
		if (left <= 0)
			return rank;
	}
	return AIRCRAFT - 1;
}

Colour Renderer::sample(Texture texture, float s, float t, float width) const
{
	OIIO::TextureOpt options;
	Colour colour;

	options.swrap = options.twrap = OIIO::TextureOpt::WrapPeriodic;
	if (!textures->texture(texture, options, s, t, width, 0, 0, width, 3, &colour.x))
		errx(1, "%s: %s", texture.c_str(), textures->geterror().c_str());
	return colour;
}

/* A ray that hits no aircraft ends at the ground, or far away. */
RTCRayHit Renderer::intersect(const Ray &ray) const
{
	const Vector &from = ray.origin, &along = ray.direction;
	float length = along.y < 0 ? (scene.ground_y - from.y) / along.y : FAR_M;
	RTCIntersectContext context;
	RTCRayHit result = {};

	rtcInitIntersectContext(&context);
	result.ray = { from.x,	from.y, from.z, NEAR_M, along.x, along.y,
		       along.z, 0,	length, ~0u,	0,	 0 };
	result.hit.geomID = result.hit.instID[0] = RTC_INVALID_GEOMETRY_ID;
	rtcIntersect1(airfield, &context, &result);
	return result;
}

Surface Renderer::aircraft_surface(const Ray &ray, const RTCHit &hit, float width) const
{
	const auto &[corners, uv, slot] = scene.aircraft[hit.primID];
	const Livery &livery = scene.liveries[hit.instID[0] % scene.liveries.size()];
	Vector normal = (corners[1] - corners[0]).cross(corners[2] - corners[0]);
	float area = normal.length(), uv_area = fabsf((uv[1] - uv[0]).cross(uv[2] - uv[0]));

	normal.normalize();
	if (normal.dot(ray.direction) > 0)
		normal = -normal;
	float facing = fabsf(normal.dot(ray.direction)) + .02f;
	float uv_width = width * sqrtf(uv_area / (area + 1e-12f) / facing);
	Imath::V2f at = uv[0] * (1 - hit.u - hit.v) + uv[1] * hit.u + uv[2] * hit.v;
	Colour colour = sample(livery[slot], at.x, 1 - at.y, uv_width);

	/* The normal map only darkens the cavities. */
	if (slot < NORMAL_MAPS && !ray.bounced)
		colour *= sample(livery[SLOTS - NORMAL_MAPS + slot], at.x, 1 - at.y, uv_width).z;
	return { colour, normal };
}

Surface Renderer::ground_surface(const Ray &ray, Vector point, float width) const
{
	float s = point.x / CELL_M, t = point.z / CELL_M;
	int cell = int(t) * FIELD_SIDE + int(s);
	/* An odd factor shuffles the cells, so that neighbours are not in the order of the list. */
	Texture ground = scene.grounds[cell * 27 % scene.grounds.size()];
	float uv_width = width / CELL_M / sqrtf(.02f - ray.direction.y);

	return { sample(ground, s, t, uv_width), Vector(0, 1, 0) };
}

/* A random direction in which a diffuse surface reflects. */
Vector Renderer::scatter(Vector normal)
{
	float height = 2 * uniform() - 1;
	float angle = 6.2832f * uniform();
	float radius = sqrtf(1 - height * height);
	Vector on_sphere(radius * cosf(angle), height, radius * sinf(angle));

	return (normal * 1.001f + on_sphere).normalized();
}

bool on_airfield(Vector point)
{
	const float side_m = FIELD_SIDE * CELL_M;

	return point.x >= 0 && point.z >= 0 && point.x < side_m && point.z < side_m;
}

/* Sunlight and one diffuse bounce. */
Colour Renderer::trace(const Ray &ray)
{
	const Colour sky(.6f, .75f, 1), grass(.4f, .45f, .35f), ambient(.4f);
	const Vector sun(.4f, .85f, .33f);
	RTCRayHit found = intersect(ray);
	Vector point = ray.origin + ray.direction * found.ray.tfar;
	float width = ray.width + ray.spread * found.ray.tfar;
	Surface surface;

	if (found.hit.geomID != RTC_INVALID_GEOMETRY_ID)
		surface = aircraft_surface(ray, found.hit, width);
	else if (ray.direction.y >= 0)
		return sky;
	else if (on_airfield(point))
		surface = ground_surface(ray, point, width);
	else
		return grass;

	Colour sunlight(.55f * fabsf(surface.normal.dot(sun)));

	if (ray.bounced)
		return surface.colour * (sunlight + ambient);
	Ray bounce = { point + surface.normal * NEAR_M, scatter(surface.normal), width, .05f,
		       true };

	return surface.colour * (sunlight + trace(bounce) * .6f);
}

void Renderer::add_pixel(Colour colour)
{
	for (int channel = 0; channel < 3; channel++) {
		uint8_t level = 255 * std::min(1.f, std::max(0.f, colour[channel]));

		checksum = (checksum ^ level) * FNV_PRIME;
	}
}

/* Goes bucket by bucket, as production renderers do. */
void Renderer::render_frame(Vector eye, Vector forward)
{
	constexpr int columns = WIDTH / BUCKET_SIDE, rows = HEIGHT / BUCKET_SIDE;
	Vector right = forward.cross(Vector(0, 1, 0)).normalized(), up = right.cross(forward);

	for (int bucket = 0; bucket < columns * rows; bucket++) {
		for (int pixel = 0; pixel < BUCKET_SIDE * BUCKET_SIDE; pixel++) {
			int x = bucket % columns * BUCKET_SIDE + pixel % BUCKET_SIDE;
			int y = bucket / columns * BUCKET_SIDE + pixel / BUCKET_SIDE;
			Vector along = forward + right * ((x - WIDTH / 2) * PIXEL_ANGLE) +
				       up * ((HEIGHT / 2 - y) * PIXEL_ANGLE);
			Ray ray = { eye, along.normalized(), 0, PIXEL_ANGLE / DETAIL, false };

			add_pixel(trace(ray));
		}
	}
}

/* Closes in on one aircraft, from about the side that it is usually seen from. */
void Renderer::render_shot()
{
	int rank = popular_rank();
	Vector target = cell_centre((rank * 37 + 27) % AIRCRAFT) + Vector(.5f, -.3f, 0);
	float azimuth = rank * 2.4f + 2 * (uniform() - .5f);
	float elevation = .2f + .5f * uniform();

	for (int frame = 0; frame < FRAMES_PER_SHOT; frame++) {
		Vector forward = -Vector(cosf(azimuth) * cosf(elevation), sinf(elevation),
					 sinf(azimuth) * cosf(elevation));
		float distance_m = 13 - 2.5f * frame;

		render_frame(target - forward * distance_m, forward);
		azimuth += .2f;
	}
}

uint32_t parse_seed(const char *text)
{
	char *end;
	unsigned long seed = strtoul(text, &end, 10);

	if (end == text || *end || seed > UINT32_MAX)
		errx(2, "the seed is a number, not '%s'", text);
	return seed;
}

} // namespace

int main(int argc, char **argv)
{
	if (argc != 3)
		errx(2, "usage: %s DIR SEED", argv[0]);
	std::string folder = std::string(argv[1]) + "/";
	std::mt19937 generator(parse_seed(argv[2]));
	Scene scene;

	read_textures(folder, scene);
	read_aircraft(folder + "c172p.tri", scene);
	Renderer renderer = { scene, new_texture_system(), build_airfield(scene.aircraft),
			      generator };

	for (int shot = 0; shot < SHOTS; shot++)
		renderer.render_shot();
	printf("%016" PRIx64 "\n", renderer.checksum);
	return 0;
}
