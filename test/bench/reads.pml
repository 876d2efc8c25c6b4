/* reads.mjs for SPIN. Each call or step of the machine is one indivisible statement. -DREADS=n */

#define IDLE 0
#define WAITING 1
#define GRANTED 2
#define CANCELLED 3

typedef Read {
  byte context = IDLE;
  byte references = 2;
  byte ticket;  /* Its place in the adapter's queue, from 1. */
  bit cancelable, finished, listMapped, dpcQueued, completed
};

Read read[READS];
byte waiters;
bit adapterBusy;
hidden byte other, place, front;

#define me read[index]

inline leaveQueue(who) {
  place = read[who].ticket;
  read[who].ticket = 0;
  waiters--;
  for (other : 0 .. READS - 1) {
    if
    :: read[other].ticket > place -> read[other].ticket--
    :: else
    fi
  }
}

inline grantNext() {
  if
  :: !adapterBusy && waiters > 0 ->
     for (other : 0 .. READS - 1) {
       if
       :: read[other].ticket == 1 -> front = other
       :: else
       fi
     }
     leaveQueue(front);
     adapterBusy = 1;
     read[front].context = GRANTED;
     read[front].listMapped = 1
  :: else
  fi
}

inline dereference() {
  d_step { me.references--; result = (me.references == 0) }
  if
  :: result ->
     d_step { result = 0; assert(!me.completed && !me.listMapped && !me.cancelable); me.completed = 1 }
  :: else
  fi
}

inline finishTransfer() {
  d_step { result = me.finished; me.finished = 1 }
  if
  :: result -> result = 0
  :: else ->
     d_step { result = me.cancelable; me.cancelable = 0 }
     if
     :: result -> dereference()
     :: else
     fi;
     dereference()
  fi
}

proctype Start(byte index) {
  bit result;
  me.cancelable = 1;
  d_step {
    result = (me.context == CANCELLED);
    if
    :: !result -> waiters++; me.ticket = waiters; me.context = WAITING; grantNext()
    :: else
    fi;
    skip
  }
  if
  :: result -> finishTransfer()
  :: else
  fi
}

proctype Cancel(byte index) {
  bit result;
  d_step { result = me.cancelable; me.cancelable = 0 }
  if
  :: result ->
     d_step {
       result = (me.context != GRANTED);
       if
       :: me.context == WAITING -> leaveQueue(index)
       :: else
       fi;
       me.context = (result -> CANCELLED : GRANTED)
     }
     if
     :: result -> finishTransfer()
     :: else
     fi;
     dereference()
  :: else
  fi
}

proctype ListControl(byte index) {
end:
  me.context == GRANTED;
  me.dpcQueued = 1;
  d_step { adapterBusy = 0; grantNext(); skip }
}

proctype Dpc(byte index) {
  bit result;
end:
  me.dpcQueued;
  me.listMapped = 0;
  finishTransfer()
}

init {
  byte index;
  atomic {
    for (index : 0 .. READS - 1) {
      run Start(index); run Cancel(index); run ListControl(index); run Dpc(index)
    }
  }
  timeout;
  for (index : 0 .. READS - 1) { assert(me.completed) }
}
