// An Arduino Uno on simavr, never faster than real time, with its UART on a pseudo-terminal.
// Prints the terminal's name, then each line that the board sends. Ends when stdin does.
// A0 reads a peak of 4 V, at a PWM of 170 on pin 9 and 90 on pin 10.
#include <fcntl.h>
#include <math.h>
#include <poll.h>
#include <pty.h>
#include <simavr/avr_adc.h>
#include <simavr/avr_uart.h>
#include <simavr/sim_avr.h>
#include <simavr/sim_elf.h>
#include <stdio.h>
#include <time.h>
#include <unistd.h>

enum { HERTZ = 16000000, PORTB = 0x25, TCCR1A = 0x80, OCR1A = 0x88, OCR1B = 0x8A };

static avr_t *avr;
static int near, full;

static void on_byte(avr_irq_t *irq, uint32_t value, void *unused) {
  unsigned char byte = value;
  if (write(near, &byte, 1) < 0) { /* nobody reads: the byte is lost, as on a wire */ }
  putchar(byte);
}

// This paces the wire only. The sketch's 64-byte buffer overflows as it does on the chip.
static void on_flow(avr_irq_t *irq, uint32_t value, void *is_full) {
  if (value) full = is_full != NULL;
}

static double duty(int compare, int enable_bit, int pin_bit) {
  if (avr->data[TCCR1A] >> enable_bit & 1) return avr->data[compare];
  return 255 * (avr->data[PORTB] >> pin_bit & 1);
}

static void on_conversion(avr_irq_t *irq, uint32_t value, void *unused) {
  double x = (duty(OCR1A, 7, 1) - 170) / 90, y = (duty(OCR1B, 5, 2) - 90) / 70;
  avr_raise_irq(avr_io_getirq(avr, AVR_IOCTL_ADC_GETIRQ, ADC_IRQ_ADC0), 4000 * exp(-x * x - y * y));
}

static double seconds(void) {
  struct timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  return now.tv_sec + now.tv_nsec / 1e9;
}

static void quiet(avr_t *avr, const int level, const char *format, va_list arguments) {}

int main(int argc, char **argv) {
  static elf_firmware_t firmware;
  struct termios raw;
  int far;
  avr_global_logger_set(quiet);
  if (argc != 2 || elf_read_firmware(argv[1], &firmware)) return 2;
  avr = avr_make_mcu_by_name("atmega328p");
  avr_init(avr);
  avr_load_firmware(avr, &firmware);
  avr->frequency = HERTZ;
  avr->vcc = avr->avcc = avr->aref = 5000;

  if (openpty(&near, &far, NULL, NULL, NULL)) return 2;
  tcgetattr(far, &raw);
  cfmakeraw(&raw);
  tcsetattr(far, TCSANOW, &raw);
  fcntl(near, F_SETFL, O_NONBLOCK);
  printf("port %s\n", ttyname(far));

  uint32_t flags = 0;  // no sleeping while the sketch polls, and no copy on the console
  avr_ioctl(avr, AVR_IOCTL_UART_SET_FLAGS('0'), &flags);
  avr_irq_t *uart = avr_io_getirq(avr, AVR_IOCTL_UART_GETIRQ('0'), 0);
  avr_irq_register_notify(uart + UART_IRQ_OUTPUT, on_byte, NULL);
  avr_irq_register_notify(uart + UART_IRQ_OUT_XOFF, on_flow, &full);
  avr_irq_register_notify(uart + UART_IRQ_OUT_XON, on_flow, NULL);
  avr_irq_register_notify(avr_io_getirq(avr, AVR_IOCTL_ADC_GETIRQ, ADC_IRQ_OUT_TRIGGER),
                          on_conversion, NULL);

  for (struct pollfd input = {0, POLLIN}; poll(&input, 1, 0) == 0; fflush(stdout)) {
    double began = seconds();
    unsigned char byte;
    // Twelve bytes a millisecond is a little over 115200 baud.
    for (int i = 0; i < 12 && !full && read(near, &byte, 1) == 1; i++) {
      avr_raise_irq(uart + UART_IRQ_INPUT, byte);
    }
    for (avr_cycle_count_t end = avr->cycle + HERTZ / 1000; avr->cycle < end;) {
      if (avr_run(avr) >= cpu_Done) return 1;
    }
    double left = began + 1e-3 - seconds();
    if (left > 0) usleep(left * 1e6);
  }
  return 0;
}
