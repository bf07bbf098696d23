/* A stand-in for a V4L2 camera at /dev/video-stand-in, for LD_PRELOAD. FFmpeg's real driver runs against it.
 *
 * STAND_IN_SCRIPT has a letter for each frame, and its last letter repeats:
 *   .  whole                       e  flagged as damaged       s  too short, and no JPEG
 *   z  a stall, until reopened     u  unplugged, until reopened
 * A YUYV frame's brightness is 20 + 4 * (its number % 50). STAND_IN_JPEG names the file that is every MJPEG frame.
 * The camera says that it gives the rate asked for, and gives STAND_IN_HZ. Misuse ends the process.
 */
#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <linux/videodev2.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

enum { WIDTH = 320, HEIGHT = 240, RAW = 2 * WIDTH * HEIGHT, STRIDE = 1 << 18, BUFFERS = 16 };

static int device = -1, blocking, streaming, queued[BUFFERS];
static unsigned format = V4L2_PIX_FMT_YUYV, frame;
static struct v4l2_fract period = {1, 30};
static double due_s;

static double now_s(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec + now.tv_nsec / 1e9;
}

static int fail(int code) {
    errno = code;
    return -1;
}

static char fate(void) {
    const char *script = getenv("STAND_IN_SCRIPT");
    return script[frame < strlen(script) ? frame : strlen(script) - 1];
}

static int dequeue(struct v4l2_buffer *buffer) {
    static unsigned char bytes[RAW];
    unsigned index = 0, size = RAW;
    if (fate() == 'u') return fail(ENODEV);
    while (index < BUFFERS && !queued[index]) index++;
    while (fate() == 'z' || now_s() < due_s || index == BUFFERS) {
        if (!blocking) return fail(EAGAIN);
        usleep(1000);
    }
    for (int i = 0; i < RAW; i++) bytes[i] = i % 2 ? 128 : 20 + 4 * (frame % 50);
    if (fate() == 's') {
        size = 1000;
    } else if (format == V4L2_PIX_FMT_MJPEG) {
        FILE *file = fopen(getenv("STAND_IN_JPEG"), "rb");
        size = fread(bytes, 1, RAW, file);
        fclose(file);
    }
    if (pwrite(device, bytes, size, index * STRIDE) != size) abort();
    queued[index] = 0;
    buffer->index = index;
    buffer->bytesused = size;
    buffer->flags = V4L2_BUF_FLAG_TIMESTAMP_MONOTONIC | (fate() == 'e' ? V4L2_BUF_FLAG_ERROR : 0);
    buffer->timestamp = (struct timeval){(long)due_s, (due_s - (long)due_s) * 1e6};
    due_s += 1 / atof(getenv("STAND_IN_HZ"));
    frame++;
    return 0;
}

static int answer(unsigned request, void *argument) {
    struct v4l2_buffer *buffer = argument;
    struct v4l2_pix_format *picture = &((struct v4l2_format *)argument)->fmt.pix;
    struct v4l2_captureparm *timing = &((struct v4l2_streamparm *)argument)->parm.capture;
    switch (request) {
    case VIDIOC_QUERYCAP:
        *(struct v4l2_capability *)argument =
            (struct v4l2_capability){.capabilities = V4L2_CAP_VIDEO_CAPTURE | V4L2_CAP_STREAMING};
        return 0;
    case VIDIOC_G_INPUT:
        *(int *)argument = 0;
        return 0;
    case VIDIOC_S_INPUT:
    case VIDIOC_ENUMINPUT:
        return 0;
    case VIDIOC_S_FMT:
        format = picture->pixelformat == V4L2_PIX_FMT_MJPEG ? V4L2_PIX_FMT_MJPEG : V4L2_PIX_FMT_YUYV;
        /* fall through */
    case VIDIOC_G_FMT:
        *picture = (struct v4l2_pix_format){WIDTH, HEIGHT, format, V4L2_FIELD_NONE, 2 * WIDTH, RAW};
        return 0;
    case VIDIOC_S_PARM:
        period = timing->timeperframe;
        /* fall through */
    case VIDIOC_G_PARM:
        *timing = (struct v4l2_captureparm){.capability = V4L2_CAP_TIMEPERFRAME, .timeperframe = period};
        return 0;
    case VIDIOC_REQBUFS:
        ((struct v4l2_requestbuffers *)argument)->count = BUFFERS;
        return 0;
    case VIDIOC_QUERYBUF:
        buffer->length = RAW;
        buffer->m.offset = buffer->index * STRIDE;
        return 0;
    case VIDIOC_QBUF:
        queued[buffer->index] = 1;
        return 0;
    case VIDIOC_DQBUF:
        return streaming ? dequeue(buffer) : fail(EINVAL);
    case VIDIOC_STREAMON:
    case VIDIOC_STREAMOFF:
        streaming = request == VIDIOC_STREAMON;
        due_s = now_s() + 0.02;
        return 0;
    }
    return fail(ENOTTY);
}

int ioctl(int descriptor, unsigned long request, ...) {
    va_list more;
    va_start(more, request);
    void *argument = va_arg(more, void *);
    va_end(more);
    if (descriptor == device) return answer(request, argument);
    if ((unsigned)request == VIDIOC_QBUF) {
        fputs("A buffer was queued after the device was closed.\n", stderr);
        abort();
    }
    return syscall(SYS_ioctl, descriptor, request, argument);
}

int open(const char *path, int flags, ...) {
    va_list more;
    va_start(more, flags);
    int mode = va_arg(more, int);
    va_end(more);
    if (strcmp(path, "/dev/video-stand-in")) return syscall(SYS_openat, AT_FDCWD, path, flags, mode);
    if (device >= 0) return fail(EBUSY);
    blocking = !(flags & O_NONBLOCK);
    memset(queued, 0, sizeof queued);
    device = memfd_create("stand-in", 0);
    return ftruncate(device, BUFFERS * STRIDE) ? -1 : device;
}

int open64(const char *, int, ...) __attribute__((alias("open")));

int close(int descriptor) {
    if (descriptor == device) {
        device = -1;
        frame += fate() == 'z' || fate() == 'u';
    }
    return syscall(SYS_close, descriptor);
}
